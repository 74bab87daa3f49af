import { generateKeyPairSync, sign } from 'node:crypto';

/** @type {(tag: number, ...parts: Buffer[]) => Buffer} One DER value. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const size =
    body.length < 128
      ? [body.length]
      : body.length < 256
        ? [0x81, body.length]
        : [0x82, body.length >> 8, body.length];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}
/** @type {(...parts: Buffer[]) => Buffer} */
const sequence = (...parts) => der(0x30, ...parts);
/** @type {(hex: string) => Buffer} */
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));

/** A self-signed certificate for localhost, so that the tests need neither openssl nor a stored key. */
export function selfSigned() {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const ecdsaWithSha256 = sequence(oid('2a8648ce3d040302'));
  const name = sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from('localhost')))));
  const validity = sequence(
    ...['200101000000Z', '491231000000Z'].map((time) => der(0x17, Buffer.from(time))),
  );
  const key = publicKey.export({ type: 'spki', format: 'der' });
  const body = sequence(der(0x02, Buffer.of(1)), ecdsaWithSha256, name, validity, name, key);
  const signed = sequence(
    body,
    ecdsaWithSha256,
    der(0x03, Buffer.of(0), sign('sha256', body, privateKey)),
  );
  const base64 = signed.toString('base64').replace(/.{64}/g, '$&\n').trim();
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    cert: `-----BEGIN CERTIFICATE-----\n${base64}\n-----END CERTIFICATE-----\n`,
  };
}
