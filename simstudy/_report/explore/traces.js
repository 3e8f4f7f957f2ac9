// What is drawn in one panel for one colour: points, intervals, lines and a smooth curve.
"use strict";

const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross"];

/** Plotly reads some HTML in its texts, and reads these entities as the signs themselves. */
const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Names the figures that agree in all of these dimensions. */
const levelsIn = (some) => (figure) => some.map((dimension) => dimension.codeOf(figure)).join();

/**
 * `figures` are all those of the panel and colour, and `drawn` are those that get a point.
 * `look` has the `place` of a figure along the axis, and the `number` of the colour.
 */
function makeTraces(figures, drawn, x, look) {
  const color = contents.colours[look.number % contents.colours.length];
  const traces = [
    {
      mode: "markers",
      x: drawn.map(look.place),
      y: drawn.map((figure) => figure.value),
      text: drawn.map(describeFigure),
      hoverinfo: "text",
      marker: {
        color,
        symbol: SYMBOLS[look.number % SYMBOLS.length],
        size: look.isCrowded ? 4 : 7,
        opacity: look.isCrowded ? 0.45 : 0.9,
      },
      meta: "points",
    },
  ];
  const addPaths = (meta, paths, width, opacity) => {
    const points = paths.flatMap((path) => [...path, [null, null]]);
    const [xs, ys] = [0, 1].map((side) => points.map((point) => point[side]));
    const line = { color, width, simplify: false };
    traces.push({ mode: "lines", x: xs, y: ys, line, opacity, hoverinfo: "skip", meta });
  };

  if (look.hasBars) {
    const bar = (figure) => [figure.low, figure.high].map((end) => [look.place(figure), end]);
    addPaths("intervals", drawn.filter((figure) => isFinite(figure.low)).map(bar), 1, 0.5);
  }
  if (x.isSampled) {
    addPaths("curve", makeCurves(figures, x, look.place), 2.5, 1);
  } else if (x.isNumeric) {
    addPaths("lines", makeLines(drawn, x, look.place), 1.2, look.isCrowded ? 0.35 : 0.8);
  }
  return traces;
}

/** A line joins only the figures that differ in nothing but the key of the axis. */
function makeLines(figures, x, place) {
  const series = groupBy(figures, levelsIn(dimensions.filter((dimension) => dimension !== x)));
  return [...series.values()]
    .filter((own) => own.length > 1)
    .map((own) => own.map((figure) => [place(figure), figure.value]).sort(([a], [b]) => a - b));
}

/** One for each method, since an average over methods would describe none of them. */
function makeCurves(figures, x, place) {
  const [forth, back] = x.isLogarithmic ? [Math.log, Math.exp] : [Number, Number];
  return [...groupBy(figures, method.codeOf).values()].map((own) => {
    const places = own.map((figure) => forth(place(figure)));
    const values = own.map((figure) => figure.value);
    return smooth(places, values).map(([at, height]) => [back(at), height]);
  });
}

function describeFigure(figure) {
  const levels = dimensions
    .filter((dimension) => dimension.codeOf(figure) !== MISSING)
    .map((dimension) => describeLevel(dimension, labelOf(dimension, dimension.codeOf(figure))));
  const [value, low, high] = [figure.value, figure.low, figure.high].map((n) => formatNumber(n, 4));
  const result = isFinite(figure.low) ? `${value} (${low} to ${high})` : value;
  return [result, ...levels].map(literal).join("<br>");
}

/** Such as n=10. A method needs no key before it. */
function describeLevel(dimension, label) {
  return dimension === method ? label : `${dimension.label}=${label}`;
}
