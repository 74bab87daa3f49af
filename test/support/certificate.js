import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './descriptors.js';
import { selfSigned } from './self-signed.js';

export { selfSigned };

/** `paths` are those of the key and the certificate. */
export function certificateFiles() {
  const pair = selfSigned();
  const paths = Object.entries(pair).map(([name, text]) => {
    const path = join(tempDir(), `${name}.pem`);
    writeFileSync(path, text);
    return path;
  });
  return { ...pair, paths };
}
