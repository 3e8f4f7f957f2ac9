// Reading the results that contents.py has put in the page.
//
// A figure is one row of the summary. A dimension is a key of the study, the method or the target.
// Its `codeOf` gives the number of a figure's level, or MISSING where the key does not apply.
"use strict";

const MISSING = -1;
const contents = JSON.parse(byId("contents").textContent);

const keys = contents.keys.map((key) => ({
  ...key,
  numbers: key.isNumeric ? key.levels.map(Number) : null,
  codeOf: (figure) => key.codes[figure.scenario],
}));
const method = { ...contents.method, codeOf: (figure) => figure.method };
const target = { ...contents.target, codeOf: (figure) => figure.target };

const varies = (key) => key.codes.some((code) => code !== key.codes[0]);
/** The dimensions by which a reader can filter, and lay out the plot. */
const dimensions = [...keys.filter(varies), method];

const dimensionNamed = (name) => dimensions.find((dimension) => dimension.name === name);
const measureNamed = (name) => contents.measures.find((measure) => measure.name === name);

/** A level as a reader should see it. A sampled one has more digits than anyone wants. */
function labelOf(dimension, code) {
  if (code === MISSING) return "";
  return dimension.isSampled ? formatNumber(dimension.numbers[code], 6) : dimension.labels[code];
}

const unpacked = new Map();

/** A measure's figures, which are unpacked when they are first wanted. */
function figuresOf(measure) {
  if (!unpacked.has(measure)) unpacked.set(measure, unpack(measure.figures));
  return unpacked.get(measure);
}

async function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length);
  for (let place = 0; place < bytes.length; place++) bytes[place] = binary.charCodeAt(place);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const doubles = new Float64Array(await new Response(stream).arrayBuffer());
  const length = doubles.length / contents.columns.length;
  return Array.from({ length }, (_, row) => {
    const figure = {};
    contents.columns.forEach((name, column) => (figure[name] = doubles[column * length + row]));
    return figure;
  });
}
