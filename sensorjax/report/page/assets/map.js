// The map's layers, its choice of slot, and what is pointed at.

// In pixels: how near a pointer must be to a dot, how far a tap may move, and a target's full size.
const REACH = { mouse: 12, touch: 24 };
const LONGEST_TAP = 6;
const LARGEST_DOT = 8;
const NOUNS = { sensors: "Sensor", targets: "Target" };

function otherRows(rows, count) {
  const given = new Set(rows);
  return [...Array(count).keys()].filter((row) => !given.has(row));
}

class PlanMap {
  constructor(plot, data, tables) {
    this.plot = plot;
    this.data = data;
    this.tables = tables;
    this.view = new Viewport(plot, byId("map"), data);
    this.places = { sensors: this.source("sensor-places"), targets: this.source("target-places") };
    const dots = [...this.named("covered"), ...this.named("uncovered")];
    this.dotSizes = dots.map(({ glyph }) => [glyph, glyph.size.value]);

    this.view.onChange(() => this.moved());
    this.listenToControls();
    this.filter();
    this.view.fit(data.focus);
    this.listenToPointer();
    this.listenToTable("sensors");
    this.listenToTable("targets");
  }

  // Layers.

  named(name) {
    return this.plot.renderers.filter((renderer) => renderer.name === name);
  }

  source(name) {
    return this.plot.renderers.find((one) => one.data_source?.name === name)?.data_source.data;
  }

  setRows(name, rows) {
    for (const renderer of this.named(name)) renderer.view.filter.indices = rows;
  }

  footprintsOf(sites) {
    const wanted = new Set(sites);
    return this.data.footprintSites.flatMap((site, row) => (wanted.has(site) ? [row] : []));
  }

  // Set the rows that each layer shows: those of the chosen slot, if there is one. null is all.
  filter() {
    const rows = { footprints: null, gaps: null, "slot-gaps": [], ...this.data.rows };
    const slot = this.data.slots[byId("slot")?.value];
    if (slot) {
      Object.assign(rows, {
        "sensors-0": slot.awake,
        asleep: otherRows(slot.awake, this.data.sensorSites.length),
        footprints: this.footprintsOf(slot.awake),
        uncovered: slot.unseen,
        "slot-gaps": slot.unseen,
        gaps: [],
      });
    }
    if (this.places.targets) rows.covered = otherRows(rows.uncovered, this.places.targets.x.length);
    for (const [name, shown] of Object.entries(rows)) this.setRows(name, shown);
  }

  // The view.

  moved() {
    this.point(null);
    this.growDots();
    this.countOutside();
  }

  // Targets in a crowd are drawn small. They grow as zooming in makes room for them.
  growDots() {
    const zoom = this.view.scaleFor(this.data.focus) / this.view.perPixel;
    const growth = Math.round(Math.sqrt(zoom));
    for (const [glyph, size] of this.dotSizes) {
      const grown = Math.max(size, Math.min(size * growth, LARGEST_DOT));
      if (grown !== glyph.size.value) glyph.size = { value: grown };
    }
  }

  countOutside() {
    const { x, y } = this.places.sensors ?? { x: [], y: [] };
    const count = x.filter((_, row) => !this.view.holds(x[row], y[row])).length;
    const label = byId("outside");
    label.hidden = !count;
    label.textContent = `${numberText(count)} of ${numberText(x.length)} sensors out of view`;
  }

  // Events.

  listenToControls() {
    byId("zoom-in").onclick = () => this.view.zoom(2);
    byId("zoom-out").onclick = () => this.view.zoom(0.5);
    byId("zoom-reset").onclick = () => this.view.fit(this.data.focus);
    byId("zoom-all").onclick = () => this.view.fit(this.data.whole);
    for (const box of byId("layers").querySelectorAll("input")) {
      box.onchange = () => {
        for (const renderer of this.named(box.value)) renderer.visible = box.checked;
      };
      box.onchange();
    }
    if (byId("slot")) byId("slot").onchange = () => this.filter();
  }

  listenToPointer() {
    const box = byId("map");
    const on = (type, handler) => box.addEventListener(type, handler, { capture: true });
    let pressed = null;
    on("pointermove", (event) => {
      if (!event.buttons) this.pointAt(event);
    });
    on("pointerdown", (event) => {
      pressed = event;
    });
    on("pointerup", (event) => {
      const moved = pressed ? Math.hypot(event.x - pressed.x, event.y - pressed.y) : 0;
      if (moved < LONGEST_TAP) this.pointAt(event);
    });
    box.onmouseleave = () => this.point(null);
  }

  // A click on a row finds it on the map, unless the reader is selecting text.
  listenToTable(name) {
    const section = byId(name);
    const places = this.places[name];
    if (!section || !places) return;
    section.classList.add("located");
    section.querySelector("tbody").onclick = ({ target }) => {
      if (String(getSelection())) return;
      const row = Number(target.closest("tr").dataset.row);
      this.view.show([places.x[row], places.y[row]], this.view.perPixel);
      this.point({ name, rows: [row] });
      byId("map").scrollIntoView({ block: "center" });
    };
  }

  // Pointing.

  pointAt(event) {
    const { left, top } = byId("map").getBoundingClientRect();
    const place = this.view.fromPixels(event.clientX - left, event.clientY - top);
    const reach = (REACH[event.pointerType] ?? REACH.mouse) * this.view.perPixel;
    this.point(this.nearest("sensors", place, reach) ?? this.nearest("targets", place, reach));
  }

  visibleRowsByLayer(places) {
    return this.plot.renderers
      .filter((layer) => layer.visible && layer.data_source?.data === places)
      .map((layer) => layer.view.filter.indices ?? []);
  }

  // The visible sensors or targets at the nearest spot. Several may stand at one.
  nearest(name, [atX, atY], reach) {
    const places = this.places[name];
    if (!places) return null;
    const { x, y } = places;
    let rows = [];
    let leastSquare = reach ** 2;
    for (const rowsOfLayer of this.visibleRowsByLayer(places)) {
      for (const row of rowsOfLayer) {
        const square = (x[row] - atX) ** 2 + (y[row] - atY) ** 2;
        if (square < leastSquare) {
          rows = [];
          leastSquare = square;
        }
        if (square === leastSquare) rows.push(row);
      }
    }
    if (!rows.length) return null;
    const [first] = rows;
    return { name, rows: rows.filter((row) => x[row] === x[first] && y[row] === y[first]) };
  }

  // Mark some rows of the sensors or of the targets, and show their details. null marks none.
  point(found) {
    const key = found && `${found.name} ${found.rows}`;
    if (key === this.pointed) return;
    this.pointed = key;
    this.highlight(found?.name === "sensors" ? found.rows : []);

    const tip = byId("tip");
    const ring = byId("ring");
    tip.hidden = !found;
    ring.hidden = !found;
    if (!found) return;

    const { name, rows } = found;
    const { x, y } = this.places[name];
    const [left, top] = this.view.toPixels(x[rows[0]], y[rows[0]]);
    ring.style.left = `${left}px`;
    ring.style.top = `${top}px`;
    tip.replaceChildren(...tipContents(NOUNS[name], this.tables[name], rows));
    placeTip(tip, [left, top], this.view);
  }

  // Setting a layer's rows redraws the map, so that is not done while they stay empty.
  highlight(sensorRows) {
    if (!sensorRows.length && !this.highlighted) return;
    const sites = sensorRows.map((row) => this.data.sensorSites[row]);
    this.setRows("highlight", this.footprintsOf(sites));
    this.highlighted = sites.length > 0;
  }
}
