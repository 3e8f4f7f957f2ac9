// The table of the selected figures, a page at a time, and all of it as CSV.
"use strict";

const PAGE_ROWS = 50;

function columnOfDimension(dimension) {
  const ifItApplies = (read) => (figure) => {
    const code = dimension.codeOf(figure);
    return code === MISSING ? null : read(code);
  };
  return {
    name: dimension.name,
    label: dimension.label,
    isText: !dimension.isNumeric,
    exact: ifItApplies((code) => dimension.numbers?.[code] ?? dimension.levels[code]),
    shown: ifItApplies((code) => labelOf(dimension, code)),
  };
}

function columnOfNumbers(name, label, field, format) {
  const exact = (figure) => (Number.isNaN(figure[field]) ? null : figure[field]);
  const shown = (figure) => (exact(figure) === null ? null : format(figure[field], figure));
  return { name, label, exact, shown };
}

/** To the second digit of the figure's Monte Carlo error. */
function formatByError(number, figure) {
  const decimals = 1 - Math.floor(Math.log10(figure.mcse));
  return decimals >= 0 && decimals <= 8 ? number.toFixed(decimals) : formatNumber(number, 4);
}

function columnsOfFigures(measure) {
  return [
    columnOfNumbers("value", measure.label, "value", formatByError),
    columnOfNumbers("mcse", "MCSE", "mcse", formatByError),
    columnOfNumbers("lower", "Lower", "low", formatByError),
    columnOfNumbers("upper", "Upper", "high", formatByError),
    columnOfNumbers("n_used", "Replicates", "n_used", formatCount),
  ];
}

const columnsOnPage = (selection) => [
  ...dimensions.map(columnOfDimension),
  ...columnsOfFigures(selection.measure),
];

/** Empty cells come last in either direction. */
function sortFigures(selection) {
  const column = columnsOnPage(selection).find(({ name }) => name === selection.sort);
  if (!column) return selection.figures;
  const compare = column.isText ? new Intl.Collator("en", { numeric: true }).compare : subtract;
  const read = column.isText ? column.shown : column.exact;
  const sign = selection.isDescending ? -1 : 1;
  const filled = selection.figures.filter((figure) => read(figure) !== null);
  const empty = selection.figures.filter((figure) => read(figure) === null);
  return filled.sort((a, b) => sign * compare(read(a), read(b))).concat(empty);
}

const subtract = (a, b) => a - b;

function showTable(selection) {
  const [columns, figures] = [columnsOnPage(selection), sortFigures(selection)];
  const pages = Math.max(Math.ceil(figures.length / PAGE_ROWS), 1);
  const page = Math.min(selection.page, pages);
  const start = (page - 1) * PAGE_ROWS;
  const rows = figures.slice(start, start + PAGE_ROWS).map((figure) => {
    const cell = (column) => element("td", alignment(column), column.shown(figure) ?? "");
    return element("tr", {}, ...columns.map(cell));
  });
  const headings = element("tr", {}, ...columns.map((column) => makeHeading(column, selection)));
  const focused = document.activeElement?.id;
  byId("table").replaceChildren(element("thead", {}, headings), element("tbody", {}, ...rows));
  if (focused) byId(focused)?.focus({ preventScroll: true });

  const [first, last, all] = [start + 1, start + rows.length, figures.length].map(formatCount);
  byId("count").textContent = rows.length > 0 ? `Rows ${first} to ${last} of ${all}` : "No rows";
  for (const [id, other] of [["previous", page - 1], ["next", page + 1]]) {
    byId(id).disabled = other < 1 || other > pages;
    byId(id).onclick = () => changeAddress({ page: other });
  }
}

const alignment = (column) => (column.isText ? { className: "text" } : {});

function makeHeading(column, selection) {
  const isSorted = column.name === selection.sort;
  const descending = isSorted && !selection.isDescending ? "1" : null;
  const onclick = () => changeAddress({ sort: column.name, descending, page: null });
  const id = `sort.${column.name}`;
  const button = element("button", { type: "button", id, onclick }, column.label);
  const heading = element("th", alignment(column), button);
  if (isSorted) heading.ariaSort = selection.isDescending ? "descending" : "ascending";
  return heading;
}

/** With every row and key, at full precision, and with the study's own names for its labels. */
function saveTable(selection) {
  const columns = [
    ...[...keys, method, target].map(columnOfDimension),
    { name: "measure", exact: () => selection.measure.name },
    ...columnsOfFigures(selection.measure),
    ...(contents.note ? [{ name: "note", exact: () => contents.note }] : []),
  ];
  const rows = sortFigures(selection).map((figure) => columns.map(({ exact }) => exact(figure)));
  const lines = [columns.map(({ name }) => name), ...rows].map((row) => row.map(toCsvCell).join());
  saveFile("table.csv", "text/csv", `${lines.join("\n")}\n`);
}

/** A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text. */
function toCsvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const isRisky = /^(\s*[=+\-@]|[\t\r])/.test(value) && isNaN(Number(value));
  const text = isRisky ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
