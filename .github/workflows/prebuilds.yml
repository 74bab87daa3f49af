# Builds a prebuild for each system, tests each where it runs, and packs them all into one tarball.
# Publishing that tarball is left to a person.
name: Prebuilds

on:
  push:
    tags: ['v*']

permissions:
  contents: read

jobs:
  # One runner cross-compiles all four, since a runner's own compiler would need its new glibc.
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm ci --ignore-scripts
      - run: npm run prebuilds:linux
      - uses: actions/upload-artifact@v4
        with:
          name: prebuilds-linux
          path: prebuilds
          if-no-files-found: error

  test-linux:
    name: Test on ${{ matrix.runner }} in ${{ matrix.image }}
    needs: linux
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        image: ['node:22-bookworm', 'node:22-alpine']
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: prebuilds-linux
          path: prebuilds
      # This starts the container itself, because actions can't run in Alpine on arm64.
      - name: Run the suite on the prebuild
        env:
          IMAGE: ${{ matrix.image }}
        run: |
          docker run --rm --init --volume "$PWD:/project" --workdir /project "$IMAGE" sh -ec '
            if [ -f /etc/alpine-release ]; then apk add --no-cache gcc musl-dev linux-headers openssl; fi
            npm ci --ignore-scripts
            node scripts/build.js library
            PREBUILDS_ONLY=1 npx vitest run --project suite'

  macos:
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    strategy:
      matrix:
        runner: [macos-15, macos-15-intel]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm ci --ignore-scripts
      - run: node scripts/prebuilds.js host
      - name: Run the suite on the prebuild
        run: PREBUILDS_ONLY=1 npx vitest run --project suite
      - uses: actions/upload-artifact@v4
        with:
          name: prebuilds-${{ matrix.runner }}
          path: prebuilds
          if-no-files-found: error

  pack:
    needs: [test-linux, macos]
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuilds-*
          path: prebuilds
          merge-multiple: true
      - run: npm ci --ignore-scripts
      - run: npm pack
      - name: Check that all six prebuilds are in the tarball
        run: test "$(tar -tzf nio-selector-*.tgz | grep -c '\.node$')" -eq 6
      - uses: actions/upload-artifact@v4
        with:
          name: package
          path: nio-selector-*.tgz
          if-no-files-found: error
