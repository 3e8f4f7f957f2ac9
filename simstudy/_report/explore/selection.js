// What the reader has chosen. It is kept in the address alone, after the #, so that a link or a
// reload gives the same view. What the address lacks, or has wrong, gets its default.
"use strict";

const readAddress = () => new URLSearchParams(location.hash.slice(1));

/** Give each of these names its value or list of values in the address. null removes a name. */
function changeAddress(changes) {
  const address = readAddress();
  for (const [name, values] of Object.entries(changes)) {
    address.delete(name);
    for (const value of [values ?? []].flat()) address.append(name, value);
  }
  location.hash = address.toString();
}

async function readSelection() {
  const address = readAddress();
  const measure = measureNamed(address.get("measure")) ?? contents.measures[0];
  const ofMeasure = await figuresOf(measure);
  const targets = [...new Set(ofMeasure.map(target.codeOf))];
  const chosenTarget =
    targets.find((code) => target.levels[code] === address.get("target")) ?? targets[0];

  const filters = new Map(dimensions.map((each) => [each, readFilter(address, each)]));
  const tests = [...filters].filter(([, filter]) => filter.isActive);
  const passes = (figure) =>
    tests.every(([dimension, filter]) => {
      const code = dimension.codeOf(figure);
      return code === MISSING || filter.allows(code);
    });
  const figures = ofMeasure.filter((figure) => figure.target === chosenTarget && passes(figure));

  return {
    measure,
    targets,
    target: chosenTarget,
    filters,
    figures,
    ...readLayout(address, measure),
    sort: address.get("sort"),
    isDescending: address.has("descending"),
    page: Math.max(parseInt(address.get("page"), 10) || 1, 1),
  };
}

/** `only.n=10&only.n=20` keeps these levels of n, and `from.n=10&to.n=20` keeps a range. */
function readFilter(address, dimension) {
  const only = new Set(address.getAll(`only.${dimension.name}`));
  const [from, to] = ["from", "to"].map((end) =>
    dimension.isNumeric ? parseFloat(address.get(`${end}.${dimension.name}`)) : NaN,
  );
  const isOutside = (number) => number < from || number > to;
  return {
    from,
    to,
    isActive: only.size > 0 || !isNaN(from) || !isNaN(to),
    allows: (code) =>
      (only.size === 0 || only.has(dimension.levels[code])) &&
      !isOutside(dimension.numbers?.[code]),
  };
}

/** By default the strongest key is the axis, and the next two with few levels make panels. */
function readLayout(address, measure) {
  const ranked = measure.axes.map(dimensionNamed).filter(Boolean);
  const x = dimensionNamed(address.get("x")) ?? ranked[0] ?? method;
  const choose = (name, usual) => (address.has(name) ? dimensionNamed(address.get(name)) : usual);
  const colour = choose("colour", method);
  const spare = ranked.filter((key) => key !== x && key !== colour && key.levels.length <= 4);
  const across = choose("across", spare[0]);
  const down = choose("down", spare.filter((key) => key !== across)[0]);
  return { x, colour, across, down };
}
