// Starts the page. Once everything is drawn, the body has the attribute data-ready.

const PRINTED_ROWS = { targets: 25, gaps: 25, other: 1000 };
const data = JSON.parse(byId("data").textContent);
const tables = Object.keys(data.tables).map((id) => new Table(byId(id), data.tables[id].columns));
const plots = {};

// Chromium prints a canvas 2% too small for the scale bar, so an image is laid over it. The canvas
// stays for a browser that prints before the image loads, or that may not read a map's tiles.
function stillOf(view) {
  const { canvas } = view.export("png", true);
  const still = element("div", "", "still");
  still.append(Object.assign(canvas, { style: "" }));
  try {
    still.append(Object.assign(new Image(), { alt: "", src: canvas.toDataURL() }));
  } catch (error) {
    if (error.name !== "SecurityError") throw error;
  }
  return still;
}

function layOutForPaper() {
  layOutForScreen();
  for (const table of tables) {
    table.drawForPrint(PRINTED_ROWS[table.section.id] ?? PRINTED_ROWS.other);
  }
  for (const [name, view] of Object.entries(plots)) {
    const box = byId(name);
    const { clientWidth, clientHeight } = box;
    box.style.width = `${clientWidth}px`;
    box.parentNode.style.setProperty("--aspect", clientWidth / clientHeight);
    box.before(stillOf(view));
  }
}

function layOutForScreen() {
  for (const table of tables) table.draw();
  for (const still of document.querySelectorAll(".still")) still.remove();
  for (const name of Object.keys(plots)) byId(name).style.width = "";
}

async function start() {
  for (const [name, item] of Object.entries(data.figures)) {
    const views = await Bokeh.embed.embed_item(item, name);
    plots[name] = [...views].find((view) => view.model.id === item.root_id);
  }
  if (plots.map) window.planMap = new PlanMap(plots.map.model, data.map, data.tables);
  await Promise.all(Object.values(plots).map((view) => view.ready));
  await new Promise(requestAnimationFrame);
  document.body.dataset.ready = "";
}

addEventListener("beforeprint", layOutForPaper);
addEventListener("afterprint", layOutForScreen);
start();
