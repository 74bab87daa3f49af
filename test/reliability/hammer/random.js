/** A seeded source of integers below a bound (xorshift32, behind a hash that spreads the seeds). */
export function seeded(seed, stream = 0) {
  let state = (Math.imul(seed + 1, 0x9e3779b1) ^ Math.imul(stream + 1, 0x85ebca6b)) | 1;
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
  for (let round = 0; round < 4; round++) below(1);
  return below;
}
