import fc from 'fast-check';

/** What is given to Postgres, and the JSON that the contract asks for. Neither comes from the product's code. */
export type Sample = [input: string, json: string];

const asString = (text: string): Sample => [text, JSON.stringify(text)];
const asItIs = (text: string): Sample => [text, text];
const strings = (...texts: string[]) => fc.constantFrom(...texts.map(asString));
const pairs = (...samples: [string, string][]) =>
  fc.constantFrom(...samples.map(([input, text]): Sample => [input, JSON.stringify(text)]));

const AWKWARD = [...'"\\{},;:%/\' \n\t\x01\x7faAz~é\u2028\uffee😀', 'NULL', 'null', '"value":', '\\x', '}]'];
export const awkwardText = fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 6 });
const text = awkwardText.map(asString);
const special = strings('NaN', 'Infinity', '-Infinity');

const bigint = fc
  .oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(2n ** 53n, 2n ** 53n + 3n), fc.bigInt(-11n, 11n))
  .map((value) => asString(String(value)));
const numeric = fc.oneof(
  fc.stringMatching(/^-?[1-9]\d{0,30}(\.\d{1,30})?$/).map(asString),
  strings('0', '0.00', '1.10', '1.1', '-0.12', '-0.123', '-0.012', '0.012', '100', '-100', '-100.5'),
  special,
);

/** Eighths are exact in binary, so their shortest form is plain. The extremes are spelt out. */
const float = (...extremes: string[]) =>
  fc.oneof(
    fc.integer({ min: -8000, max: 8000 }).map((eighths) => asItIs(String(eighths / 8))),
    fc.constantFrom('-0', '0', '0.1', '1e-07', '-1e-07', '1e+20', '1e+21', '-1.5e+30', ...extremes).map(asItIs),
    special,
  );

const jsonb = fc
  .oneof(
    fc.constantFrom('{"a": [1.10, 9007199254740993], "b": {}}', '123456789012345678901234567890.0', '[]', 'null'),
    awkwardText.map((value) => `{"k": ${JSON.stringify(value)}}`),
  )
  .map(asItIs);
const json = fc.oneof(jsonb, fc.constantFrom(' {\n\t"a" : 1E400,"a":"\\u0000\\\\"\r\n} ', '"\\ud800"').map(asItIs));

const instant = fc.date({ min: new Date('0001-01-02Z'), max: new Date('9999-12-30Z'), noInvalidDate: true });
const fraction = fc.constantFrom('', '.5', '.05', '.000001', '.107967', '.999999');
const timestamp = (zone: string) =>
  fc.oneof(
    fc.tuple(instant, fraction).map(([date, digits]) => asString(`${date.toISOString().slice(0, 19)}${digits}Z`)),
    fraction.map((digits) => asString(`2026-03-29T01:30:00${digits}Z`)),
    pairs(['2026-01-01 10:00:00.500Z', '2026-01-01T10:00:00.5Z']),
    strings('infinity', '-infinity', `0044-03-15 12:00:00${zone} BC`, `0044-03-15 12:00:00.5${zone} BC`),
    strings(`0753-04-21 00:00:00${zone} BC`, `10000-01-01 00:00:00${zone}`, `200000-01-01 00:00:00.25${zone}`),
  );

const boolean = fc.constantFrom(asItIs('true'), asItIs('false'));
const bytea = fc.uint8Array({ maxLength: 8 }).map((bytes): Sample => {
  const buffer = Buffer.from(bytes);
  return [`\\x${buffer.toString('hex')}`, `"${buffer.toString('base64')}"`];
});
const mood = strings('sad', 'so, "so"', 'NULL', 'happy');
const integer = fc.integer().map((value) => asItIs(String(value)));

export const TYPE_DEFINITIONS = `
  CREATE EXTENSION citext; CREATE EXTENSION hstore;
  CREATE TYPE mood AS ENUM ('sad', 'so, "so"', 'NULL', 'happy');
  CREATE TYPE pair AS (n int, label text, at timestamptz);
  CREATE DOMAIN flag AS boolean; CREATE DOMAIN blob AS bytea; CREATE DOMAIN ratio AS float8;
  CREATE DOMAIN amount AS numeric; CREATE DOMAIN price AS amount; CREATE DOMAIN feeling AS mood;
  CREATE DOMAIN words AS text[]; CREATE DOMAIN payload AS jsonb;`;

/** Types that a view can sort and filter by. */
export const ORDERED_TYPES = {
  smallint: fc.integer({ min: -32768, max: 32767 }).map((value) => asItIs(String(value))),
  integer,
  bigint,
  numeric,
  real: float('3.4028235e+38', '1e-45'),
  float8: float('1.7976931348623157e+308', '5e-324', '0.30000000000000004'),
  boolean,
  text,
  'varchar(60)': text,
  'char(4)': pairs(['', '    '], ['a', 'a   '], ['a\t', 'a\t  '], [' a', ' a  '], ['é😀', 'é😀  ']),
  timestamp: timestamp(''),
  timestamptz: fc.oneof(timestamp('+00'), pairs(['2026-01-01 00:15:00+05:45', '2025-12-31T18:30:00Z'])),
  date: fc.oneof(
    instant.map((date) => asString(date.toISOString().slice(0, 10))),
    strings('infinity', '-infinity', '0044-03-15 BC', '0753-04-21 BC', '10000-01-01', '5874897-12-31'),
  ),
  time: strings('00:00:00', '09:30:00', '09:30:00.5', '09:30:00.05', '24:00:00'),
  uuid: fc.uuid().map(asString),
  bytea,
  mood,
  flag: boolean,
  blob: bytea,
  ratio: float(),
  price: numeric,
  feeling: mood,
};

export function arrayOf(element: fc.Arbitrary<Sample>, delimiter = ','): fc.Arbitrary<Sample> {
  const item = fc.option(element, { freq: 6 }).map((sample): Sample => {
    return sample ? [`"${sample[0].replace(/["\\]/g, '\\$&')}"`, sample[1]] : ['NULL', 'null'];
  });
  const join = (items: Sample[]): Sample => [
    `{${items.map(([input]) => input).join(delimiter)}}`,
    `[${items.map(([, expected]) => expected).join(',')}]`,
  ];
  const two = (of: fc.Arbitrary<Sample>) => fc.tuple(of, of).map(join);
  return fc.oneof(
    fc.array(item, { maxLength: 3 }).map(join),
    two(two(two(item))),
    two(two(item)).map(([input, expected]): Sample => [`[-1:0][5:6]=${input}`, expected]),
  );
}

export const TYPES = {
  ...ORDERED_TYPES,
  json,
  jsonb,
  payload: jsonb,
  words: arrayOf(text),
  citext: text,
  oid: strings('0', '4294967295'),
  money: pairs(['1234.5', '$1,234.50'], ['-0.01', '-$0.01']),
  interval: pairs(['P1Y2M3DT4H5M6.5S', '1 year 2 mons 3 days 04:05:06.5'], ['-1 day +2 hours', '-1 days +02:00:00']),
  timetz: strings('09:30:00+05:45'),
  inet: strings('192.0.2.1', '2001:db8::/32'),
  'bit(3)': strings('010'),
  int4range: pairs(['[1,3]', '[1,4)'], ['[1,1)', 'empty']),
  tstzrange: pairs(['[2026-01-02 01:00+01,)', '["2026-01-02 00:00:00+00",)']),
  int4multirange: strings('{[1,3),[5,7)}'),
  pair: pairs(['(1,"a ""b""",2026-01-02 00:00Z)', '(1,"a ""b""","2026-01-02 00:00:00+00")'], ['(,,)', '(,,)']),
  box: strings('(1.5,2),(0,0.30000000000000004)'),
  hstore: strings('"a"=>"1", "b"=>NULL'),
  xml: strings('<a b="c">é</a>'),
  int2vector: strings('1 2 3'),
};
