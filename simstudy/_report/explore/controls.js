// The menus and filters. They only change the address, from which the page is then drawn.
"use strict";

const MOST_BOXES = 12; // levels, for each to have a box to tick

function showControls(selection) {
  const focused = document.activeElement?.id;
  const scrolls = [...document.querySelectorAll("[multiple]")].map((n) => [n.id, n.scrollTop]);
  byId("choices").replaceChildren(...makeMenus(selection));
  byId("filters").replaceChildren(...[...selection.filters].map((pair) => makeFilter(...pair)));
  for (const [id, top] of scrolls) byId(id).scrollTop = top;
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function makeMenus(selection) {
  const measures = contents.measures.map(({ name, label }) => [name, label]);
  const targets = selection.targets.map((code) => [target.levels[code], target.labels[code]]);
  const required = dimensions.map(({ name, label }) => [name, label]);
  const optional = [["", "—"], ...required];
  return [
    makeMenu("measure", "Measure", measures, selection.measure.name),
    makeMenu("target", target.label, targets, target.levels[selection.target]),
    makeMenu("x", "Axis", required, selection.x.name),
    makeMenu("colour", "Colour", optional, selection.colour?.name),
    makeMenu("across", "Panels across", optional, selection.across?.name),
    makeMenu("down", "Panels down", optional, selection.down?.name),
  ];
}

function makeMenu(name, label, options, chosen) {
  const items = options.map(([value, text]) => new Option(text, value, false, value === chosen));
  const menu = element("select", { id: name }, ...items);
  menu.onchange = () => changeAddress({ [name]: menu.value, page: null });
  return element("label", {}, label, menu);
}

function makeFilter(dimension, filter) {
  let make = dimension.isNumeric ? makeRange : makeList;
  if (dimension.levels.length <= MOST_BOXES && !dimension.isSampled) make = makeBoxes;
  const legend = element("legend", {}, dimension.label);
  return element("fieldset", { name: dimension.name }, legend, ...make(dimension, filter));
}

function keepLevels(dimension, isKept) {
  const kept = dimension.levels.filter((_, code) => isKept[code]);
  // An address without the name keeps every level, so none at all is written as an empty one.
  const some = kept.length > 0 ? kept : [""];
  const only = kept.length === dimension.levels.length ? null : some;
  changeAddress({ [`only.${dimension.name}`]: only, page: null });
}

function makeBoxes(dimension, filter) {
  const boxes = dimension.levels.map((value, code) =>
    element("input", {
      type: "checkbox",
      id: `only.${dimension.name}.${code}`,
      value,
      checked: filter.allows(code),
      onchange: () => keepLevels(dimension, boxes.map((box) => box.checked)),
    }),
  );
  return boxes.map((box, code) => element("label", {}, box, " ", dimension.labels[code]));
}

function makeList(dimension, filter) {
  const options = dimension.levels.map(
    (level, code) => new Option(dimension.labels[code], level, false, filter.allows(code)),
  );
  const properties = {
    id: `only.${dimension.name}`,
    multiple: true,
    size: 8,
    ariaLabel: dimension.label,
    onchange: () => keepLevels(dimension, options.map((option) => option.selected)),
  };
  return [element("select", properties, ...options)];
}

function makeRange(dimension, filter) {
  const makeEnd = (end, code) => {
    const id = `${end}.${dimension.name}`;
    return element("input", {
      type: "number",
      id,
      step: "any",
      value: isNaN(filter[end]) ? "" : filter[end],
      placeholder: formatNumber(dimension.numbers.at(code), 3),
      ariaLabel: `${dimension.label} ${end}`,
      onchange: (event) => changeAddress({ [id]: event.target.value || null, page: null }),
    });
  };
  return [makeEnd("from", 0), " to ", makeEnd("to", -1)];
}
