// Draws the page from its address, at the start and whenever the address or the width changes.
"use strict";

const main = document.querySelector("main");
let queue = Promise.resolve();
let waiting = 0;
let plotted = null;

/** One drawing follows another, and a drawing that a later one would replace is skipped. */
function requestDrawing() {
  waiting += 1;
  main.ariaBusy = "true";
  queue = queue
    .then(() => (waiting === 1 ? draw() : null))
    .catch((error) => {
      byId("caption").textContent = `This page could not be drawn: ${error.message}`;
      console.error(error);
    })
    .finally(() => {
      waiting -= 1;
      main.ariaBusy = String(waiting > 0);
    });
}

async function draw() {
  const subject = describePlot();
  const selection = await readSelection();
  byId("heading").textContent = `${selection.measure.label} for ${target.labels[selection.target]}`;
  showControls(selection);
  showTable(selection);
  byId("save-csv").onclick = () => saveTable(selection);
  if (subject !== plotted) await showPlot(selection);
  plotted = subject;
}

/** All that the plot depends on. Sorting the table or turning its page leaves this as it is. */
function describePlot() {
  const address = readAddress();
  for (const name of ["sort", "descending", "page"]) address.delete(name);
  return `${byId("plot").clientWidth} ${address}`;
}

let lastWidth = main.clientWidth;
new ResizeObserver(() => {
  if (main.clientWidth !== lastWidth) requestDrawing();
  lastWidth = main.clientWidth;
}).observe(main);

byId("filtering").open = !matchMedia("(max-width: 50rem)").matches;
byId("reset").onclick = () => (location.hash = "");
byId("save-svg").onclick = savePlot;
addEventListener("hashchange", requestDrawing);
requestDrawing();
