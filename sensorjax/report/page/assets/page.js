// Starts the page. Once everything is drawn, the body has the attribute data-ready.

const PRINTED_ROWS = { targets: 25, gaps: 25, other: 1000 };
const data = JSON.parse(byId("data").textContent);
const tables = Object.entries(data.tables).map(([name, { columns }]) => new Table(byId(name), columns));
const plots = {};

function copyForPrint() {
  for (const table of tables) table.drawForPrint(PRINTED_ROWS[table.section.id] ?? PRINTED_ROWS.other);
  for (const [name, view] of Object.entries(plots)) {
    const copy = Object.assign(view.export("png", true).canvas, { className: "still", style: "" });
    byId(name).parentNode.querySelector(".still")?.remove();
    byId(name).before(copy);
    byId(name).style.width = `${view.el.clientWidth}px`;
    byId(name).parentNode.style.setProperty("--aspect", copy.width / copy.height);
  }
}

function restoreScreen() {
  for (const table of tables) table.draw();
  for (const name of Object.keys(plots)) {
    byId(name).parentNode.querySelector(".still")?.remove();
    byId(name).style.width = "";
  }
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

addEventListener("beforeprint", copyForPrint);
addEventListener("afterprint", restoreScreen);
start();
