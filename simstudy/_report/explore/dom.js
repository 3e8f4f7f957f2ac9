// Small helpers that the other scripts share.
"use strict";

const byId = (id) => document.getElementById(id);

/** A new element. Strings among its children become text, and are never read as markup. */
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** A map from each key to the items that have it, in the order in which the keys first occur. */
function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

const formatCount = (count) => count.toLocaleString("en");
const formatNumber = (number, digits) => String(Number(number.toPrecision(digits)));

function saveFile(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
