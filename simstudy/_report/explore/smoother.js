// A smooth curve through the points of a sampled design, by the rule of plots/smoother.py.
"use strict";

const CURVE_POINTS = 60;

/** Points along the local linear regression of y on x, with a Gaussian kernel. */
function smooth(x, y) {
  const levels = Float64Array.from(new Set(x)).sort();
  if (levels.length < 3) return [];
  const average = (values) => values.reduce((sum, value) => sum + value) / values.length;
  const mean = average(x);
  const usual = Math.sqrt(average(x.map((value) => (value - mean) ** 2))) * x.length ** -0.2;
  const sorted = Float64Array.from(y).sort();

  return Array.from({ length: CURVE_POINTS }, (_, step) => {
    const place = levels[0] + ((levels.at(-1) - levels[0]) * step) / (CURVE_POINTS - 1);
    const above = levels.findIndex((level) => level >= place);
    const near = above < 0 ? levels.slice(-3) : levels.slice(Math.max(above - 3, 0), above + 3);
    const thirdNearest = near.map((level) => Math.abs(level - place)).sort()[2];
    const height = fitLocally(x, y, place, Math.max(usual, thirdNearest / 2));
    return [place, Math.min(Math.max(height, sorted[0]), sorted.at(-1))];
  });
}

function fitLocally(x, y, place, bandwidth) {
  let [weights, offsets, squares, heights, products] = [0, 0, 0, 0, 0];
  for (let i = 0; i < x.length; i++) {
    const offset = (x[i] - place) / bandwidth;
    const weight = Math.exp((-offset * offset) / 2);
    weights += weight;
    offsets += weight * offset;
    squares += weight * offset * offset;
    heights += weight * y[i];
    products += weight * offset * y[i];
  }
  return (squares * heights - offsets * products) / (weights * squares - offsets * offsets);
}
