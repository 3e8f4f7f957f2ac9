// The plot: its panels, colours and axes, and a caption that says what it could not draw.
"use strict";

const MOST_POINTS = 3000;
const MOST_BARS = 1500;
const MOST_PANELS = 30;
const MOST_COLOURS = 20;
const MOST_TICKS = 12;
const RANGES = 4; // into which a key of many numbers is cut, to make colours or panels
const PANEL = { leastWidth: 190, height: 230, aloneHeight: 420, gapAcross: 22, gapDown: 62 };
const MARGIN = { l: 64, r: 12, t: 52, b: 48 };

async function showPlot(selection) {
  const { x, colour } = selection;
  const notes = [];
  const figures = keepDrawable(selection.figures, x, notes);
  const colours = keepFirst(split(figures, [colour]), MOST_COLOURS, "colours", notes);
  const colourOf = new Map(colours.flatMap((each) => each.figures.map((one) => [one, each])));
  const panelKeys = [...new Set([selection.down, selection.across])];
  const everyPanel = split([...colourOf.keys()], panelKeys);
  const panels = keepFirst(everyPanel, MOST_PANELS, "panels", notes);
  const shown = panels.flatMap((panel) => panel.figures);
  const drawn = thin(shown, x, notes);
  const axis = makeAxis(shown, x, colour === x ? 1 : colours.length);
  const look = { hasBars: drawn.size <= MOST_BARS, isCrowded: drawn.size > 150 * panels.length };
  // A level keeps its colour when others are filtered out, as long as there are enough colours.
  const keepsColours = colours.every((each) => each.ranks[0] < contents.colours.length);

  const traces = [];
  const inLegend = new Set();
  panels.forEach((panel, number) => {
    for (const [group, own] of groupBy(panel.figures, (figure) => colourOf.get(figure))) {
      const order = colours.indexOf(group);
      const [points, ...paths] = makeTraces(own, own.filter((figure) => drawn.has(figure)), x, {
        ...look,
        place: (figure) => axis.place(figure, colour === x ? 0 : order),
        number: keepsColours ? group.ranks[0] : order,
      });
      const shared = { ...axesOf(number), name: literal(group.label), legendgroup: `${order}` };
      const showlegend = Boolean(colour) && !inLegend.has(group);
      traces.push({ ...points, ...shared, showlegend, legendrank: order });
      traces.push(...paths.map((path) => ({ ...path, ...shared, showlegend: false })));
      inLegend.add(group);
    }
  });

  const across = split(shown, [selection.across]).length;
  const layout = makeLayout(panels, selection.down && across > 1 ? across : 4, axis, selection);
  if (colour) layout.height += legendHeight(colours, layout.width);
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d"]];
  await Plotly.react("plot", traces, layout, { displaylogo: false, modeBarButtons });
  byId("caption").textContent = [...explain(shown, x, look), ...notes].join(" ");
}

function keepDrawable(figures, x, notes) {
  const applying = figures.filter((figure) => x.codeOf(figure) !== MISSING);
  const finite = applying.filter((figure) => isFinite(figure.value));
  const note = (count, reason) => {
    if (count > 0) notes.push(`The table alone has the figures ${reason} (${formatCount(count)}).`);
  };
  note(figures.length - applying.length, `to which ${x.label} does not apply`);
  note(applying.length - finite.length, "that have no finite value");
  return finite;
}

function keepFirst(groups, most, what, notes) {
  if (groups.length > most) {
    notes.push(`These are the first ${most} of ${formatCount(groups.length)} ${what}.`);
  }
  return groups.slice(0, most);
}

/** The figures that get a point. A line is kept or left out whole, and for every method alike. */
function thin(figures, x, notes) {
  if (figures.length <= MOST_POINTS) return new Set(figures);
  const alongLines = x.isSampled ? [method] : [method, x];
  const others = dimensions.filter((dimension) => !alongLines.includes(dimension));
  const series = [...groupBy(figures, levelsIn(others)).values()];
  // Steps of the golden ratio fall in with no period of a grid.
  const isKept = (_, place) => (place * 0.6180339887) % 1 < MOST_POINTS / figures.length;
  const kept = new Set(series.filter(isKept).flat().slice(0, MOST_POINTS));
  notes.push(
    `The plot has room for ${formatCount(MOST_POINTS)} points, so it shows ` +
      `${formatCount(kept.size)} of these ${formatCount(figures.length)}. Filter to see the rest.`,
  );
  return kept;
}

/** The figures in groups, by their levels in these dimensions. An absent one splits nothing. */
function split(figures, some) {
  const cuts = some.map(makeCut);
  const groups = groupBy(figures, (figure) => cuts.map((cut) => cut.rankOf(figure)).join());
  const named = [...groups.values()].map((own) => {
    const labels = cuts.map((cut) => cut.labelOf(own[0])).filter(Boolean);
    const lacking = some.filter(Boolean).map((dimension) => dimension.label);
    const label = labels.join(", ") || (lacking.length > 0 ? `without ${lacking.join(", ")}` : "");
    return { figures: own, label, ranks: cuts.map((cut) => cut.rankOf(own[0])) };
  });
  return named.sort((a, b) => a.ranks.map((rank, i) => rank - b.ranks[i]).find(Boolean) ?? 0);
}

/** How a dimension orders and names the groups. A key of many numbers is cut into ranges. */
function makeCut(dimension) {
  if (!dimension) return { rankOf: () => 0, labelOf: () => "" };
  const count = dimension.levels.length;
  const isRanged = dimension.isSampled || (dimension.isNumeric && count > MOST_COLOURS);
  const width = isRanged ? Math.ceil(count / RANGES) : 1;
  const rankOf = (figure) => {
    const code = dimension.codeOf(figure);
    return code === MISSING ? Math.ceil(count / width) : Math.floor(code / width);
  };
  const label = (figure) => {
    if (dimension.codeOf(figure) === MISSING) return "";
    const first = rankOf(figure) * width;
    const ends = new Set([first, Math.min(first + width, count) - 1]);
    return describeLevel(dimension, [...ends].map((end) => labelOf(dimension, end)).join(" to "));
  };
  return { rankOf, labelOf: label };
}

/** The settings of the x axis, and a figure's place on it. The colours stand a little apart. */
function makeAxis(figures, x, colours) {
  if (x.isSampled) {
    const atOneTwoFive = { type: "log", dtick: "D2", minorloglabels: "complete" };
    const settings = x.isLogarithmic ? atOneTwoFive : { type: "linear" };
    return { settings, place: (figure) => x.numbers[x.codeOf(figure)] };
  }
  const codes = [...new Set(figures.map(x.codeOf))].sort((a, b) => a - b);
  const places = new Map(codes.map((code, order) => [code, x.numbers?.[code] ?? order]));
  const tickvals = [...places.values()];
  const span = tickvals.at(-1) - tickvals[0] || 1;
  const least = tickvals.slice(1).reduce((gap, at, i) => Math.min(gap, at - tickvals[i]), span);
  const gap = Math.min(least / (2 * colours), span / (x.isNumeric ? 80 : 20));
  const ticks = { tickvals, ticktext: codes.map((code) => literal(x.labels[code])) };
  const margin = x.isNumeric && codes.length > 1 ? span / 20 + (gap * colours) / 2 : least / 2;
  return {
    settings: {
      type: "linear",
      ...(x.isNumeric && least < span / MOST_TICKS ? {} : ticks),
      ...(codes.length > 0 ? { range: [tickvals[0] - margin, tickvals.at(-1) + margin] } : {}),
    },
    place: (figure, order) => places.get(x.codeOf(figure)) + gap * (order - (colours - 1) / 2),
  };
}

function axesOf(panel) {
  const suffix = panel === 0 ? "" : panel + 1;
  return { xaxis: `x${suffix}`, yaxis: `y${suffix}` };
}

/** The panels share their scales, and go on in further rows where the screen is narrow. */
function makeLayout(panels, wantedColumns, axis, selection) {
  const width = byId("plot").clientWidth;
  const inner = width - MARGIN.l - MARGIN.r;
  const fitting = Math.floor(inner / PANEL.leastWidth);
  const columns = Math.max(Math.min(wantedColumns, fitting, panels.length), 1);
  const rows = Math.max(Math.ceil(panels.length / columns), 1);
  const panelHeight = rows === 1 ? Math.min(PANEL.aloneHeight, width) : PANEL.height;
  const height = rows * panelHeight - PANEL.gapDown;
  const layout = {
    width,
    height: height + MARGIN.t + MARGIN.b + 40,
    margin: MARGIN,
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c1c1c" },
    legend: { orientation: "h", yref: "container", y: 1, yanchor: "top", itemsizing: "constant" },
    hovermode: "closest",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    annotations: [],
    // A view or a partial run is named inside the plot, so that a saved one says so too.
    title: { text: literal(contents.note), font: { size: 10 }, x: 0, y: 0, pad: { b: 3 } },
    shapes: [],
  };
  const common = { zeroline: false, showline: true, linecolor: "#444", automargin: true };
  const stepAcross = (inner + PANEL.gapAcross) / columns / inner;

  panels.forEach((panel, number) => {
    const [row, column] = [Math.floor(number / columns), number % columns];
    const { xaxis, yaxis } = axesOf(number);
    const top = 1 - (row * panelHeight) / height;
    const left = column * stepAcross;
    layout[xaxis.replace("x", "xaxis")] = {
      ...common,
      ...axis.settings,
      anchor: yaxis,
      domain: [left, Math.min(left + stepAcross - PANEL.gapAcross / inner, 1)],
      matches: number > 0 ? "x" : undefined,
      showgrid: false,
      ticks: "outside",
      title: { text: number + columns >= panels.length ? literal(selection.x.label) : "" },
    };
    layout[yaxis.replace("y", "yaxis")] = {
      ...common,
      anchor: xaxis,
      domain: [Math.max(top - (panelHeight - PANEL.gapDown) / height, 0), top],
      matches: number > 0 ? "y" : undefined,
      exponentformat: "e",
      showticklabels: column === 0,
      title: { text: column === 0 ? literal(selection.measure.label) : "" },
    };
    const [xref, yref] = [`${xaxis} domain`, `${yaxis} domain`];
    const title = { text: literal(panel.label), x: 0.5, y: 1, yanchor: "bottom", showarrow: false };
    if (panel.label) layout.annotations.push({ ...title, xref, yref });
    for (const level of nominalLevels(panel.figures).slice(0, MOST_TICKS)) {
      const line = { color: "#666", width: 1, dash: "dash" };
      const ends = { x0: 0, x1: 1, y0: level, y1: level };
      layout.shapes.push({ type: "line", xref, yref: yaxis, ...ends, line });
    }
  });
  return layout;
}

/** About what the legend's further lines take, which would otherwise come out of the panels. */
function legendHeight(colours, width) {
  const entryWidth = 50 + 7 * Math.max(0, ...colours.map((each) => each.label.length));
  const columns = Math.max(Math.floor((width - MARGIN.l) / entryWidth), 1);
  return 29 * Math.max(Math.ceil(colours.length / columns) - 1, 0);
}

function nominalLevels(figures) {
  return [...new Set(figures.map((figure) => figure.nominal))].filter(isFinite);
}

function explain(figures, x, look) {
  if (figures.length === 0) return ["There is nothing to draw for this selection."];
  const sentences = ["Each point is one method in one scenario."];
  if (x.isSampled) {
    sentences.push("A curve is a method's average over the keys that the plot does not show.");
  } else if (x.isNumeric) {
    sentences.push(`A line joins points that differ in ${x.label} alone.`);
  }
  sentences.push(
    look.hasBars
      ? "Bars are 95% Monte Carlo intervals."
      : `With over ${formatCount(MOST_BARS)} points, pointing at one shows its interval.`,
  );
  if (nominalLevels(figures).length > 0) sentences.push("A dashed line is the nominal level.");
  return sentences;
}

async function savePlot() {
  const { width, height } = byId("plot").layout;
  const address = await Plotly.toImage("plot", { format: "svg", width, height });
  const svg = decodeURIComponent(address.slice(address.indexOf(",") + 1));
  saveFile("plot.svg", "image/svg+xml", svg);
}
