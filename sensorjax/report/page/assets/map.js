// The map's layers, its choice of slot, and the details of whatever is pointed at.

const REACH = { mouse: 12, touch: 24 }, DRAG = 6, MOST_AT_A_SPOT = 8, LARGEST_DOT = 8;
const byId = (id) => document.getElementById(id);

class PlanMap {
  constructor(plot, data, tables) {
    Object.assign(this, { plot, data, tables, view: new Viewport(plot, byId("map"), data) });
    this.places = { sensors: this.source("sensor-places"), targets: this.source("target-places") };
    const dots = [...this.named("covered"), ...this.named("uncovered")];
    this.dotSizes = dots.map(({ glyph }) => [glyph, glyph.size.value]);
    this.view.onChange(() => this.moved());
    byId("zoom-in").onclick = () => this.view.zoom(2);
    byId("zoom-out").onclick = () => this.view.zoom(0.5);
    byId("zoom-reset").onclick = () => this.view.fit(data.focus);
    byId("zoom-all").onclick = () => this.view.fit(data.whole);
    for (const box of byId("layers").querySelectorAll("input")) {
      box.onchange = () => this.named(box.value).forEach((one) => (one.visible = box.checked));
      box.onchange();
    }
    if (byId("slot")) byId("slot").onchange = () => this.filter();
    this.filter();
    this.view.fit(data.focus);
    this.listen();
  }

  moved() {
    this.point(null);
    this.growDots();
    const { x, y } = this.places.sensors ?? { x: [], y: [] }, across = this.view.x, up = this.view.y;
    const inside = (value, { start, end }) => value >= start && value <= end;
    const count = x.filter((_, row) => !(inside(x[row], across) && inside(y[row], up))).length;
    byId("outside").hidden = !count;
    byId("outside").textContent = `${numberText(count)} of ${numberText(x.length)} sensors out of view`;
  }

  // Targets in a crowd are drawn small. They grow as zooming in makes room for them.
  growDots() {
    const growth = Math.round(Math.sqrt(this.view.scaleFor(this.data.focus) / this.view.perPixel));
    for (const [glyph, size] of this.dotSizes) {
      const grown = Math.max(size, Math.min(size * growth, LARGEST_DOT));
      if (grown !== glyph.size.value) glyph.size = { value: grown };
    }
  }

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

  // Set the rows that each layer shows: those of the chosen slot, if there is one.
  filter() {
    const others = (rows, count) => {
      const given = new Set(rows);
      return [...Array(count).keys()].filter((row) => !given.has(row));
    };
    const rows = { footprints: null, gaps: null, "slot-gaps": [], ...this.data.rows };
    const slot = this.data.slots[byId("slot")?.value];
    if (slot) {
      Object.assign(rows, {
        "sensors-0": slot.awake,
        asleep: others(slot.awake, this.data.sensorSites.length),
        footprints: this.footprintsOf(slot.awake),
        uncovered: slot.unseen,
        "slot-gaps": slot.unseen,
        gaps: [],
      });
    }
    if (this.places.targets) rows.covered = others(rows.uncovered, this.places.targets.x.length);
    for (const [name, shown] of Object.entries(rows)) this.setRows(name, shown);
  }

  listen() {
    const box = byId("map");
    let pressed = null;
    const pointAt = (event) => {
      const { left, top } = box.getBoundingClientRect();
      const place = this.view.fromPixels(event.clientX - left, event.clientY - top);
      const reach = (REACH[event.pointerType] ?? REACH.mouse) * this.view.perPixel;
      this.point(this.nearest("sensors", place, reach) ?? this.nearest("targets", place, reach));
    };
    const on = (type, handler) => box.addEventListener(type, handler, { capture: true });
    on("pointermove", (event) => event.buttons || pointAt(event));
    on("pointerdown", (event) => (pressed = event));
    on("pointerup", (event) => {
      const moved = pressed && Math.hypot(event.x - pressed.x, event.y - pressed.y);
      if (moved < DRAG) pointAt(event);
    });
    box.onmouseleave = () => this.point(null);
    for (const name of ["sensors", "targets"].filter((one) => this.places[one] && byId(one))) {
      byId(name).classList.add("located");
      byId(name).querySelector("tbody").onclick = ({ target }) => {
        if (String(getSelection())) return;
        const row = Number(target.closest("tr").dataset.row), { x, y } = this.places[name];
        this.view.show([x[row], y[row]], this.view.perPixel);
        this.point({ name, rows: [row] });
        box.scrollIntoView({ block: "center" });
      };
    }
  }

  // The visible sensors or targets at the nearest spot. Several may stand at one.
  nearest(name, [atX, atY], reach) {
    const places = this.places[name];
    let rows = [], least = reach ** 2;
    for (const layer of this.plot.renderers) {
      if (!places || layer.data_source?.data !== places || !layer.visible) continue;
      for (const row of layer.view.filter.indices ?? []) {
        const square = (places.x[row] - atX) ** 2 + (places.y[row] - atY) ** 2;
        if (square < least) [rows, least] = [[], square];
        if (square === least) rows.push(row);
      }
    }
    const same = (row) => ["x", "y"].every((axis) => places[axis][row] === places[axis][rows[0]]);
    return rows.length ? { name, rows: rows.filter(same) } : null;
  }

  point(found) {
    const key = found && `${found.name} ${found.rows}`;
    if (key === this.pointed) return;
    this.pointed = key;
    const [tip, ring] = [byId("tip"), byId("ring")];
    const sites = found?.name === "sensors" ? found.rows.map((i) => this.data.sensorSites[i]) : [];
    if (sites.length || this.highlighted) this.setRows("highlight", this.footprintsOf(sites));
    this.highlighted = sites.length > 0;
    tip.hidden = ring.hidden = !found;
    if (!found) return;
    tip.replaceChildren(...this.details(found));
    const { x, y } = this.places[found.name];
    const [left, top] = this.view.toPixels(x[found.rows[0]], y[found.rows[0]]);
    Object.assign(ring.style, { left: `${left}px`, top: `${top}px` });
    // Beside the spot if there is room, and otherwise above or below it.
    const [width, height] = [tip.offsetWidth, tip.offsetHeight];
    const inside = (value, most) => `${Math.max(4, Math.min(value, most - 4))}px`;
    const beside = [left + 20, left - 20 - width].find((at) => at > 0 && at + width < this.view.width);
    const apart = top < this.view.height / 2 ? top + 20 : top - 20 - height;
    tip.style.left = inside(beside ?? left - width / 2, this.view.width - width);
    tip.style.top = inside(beside ? top - 24 : apart, this.view.height - height);
  }

  // Cameras at one site share its id. Of several different ids at one spot, the first is detailed.
  details({ name, rows }) {
    const [ids, ...columns] = this.tables[name].columns;
    const own = rows.filter((row) => ids.values[row] === ids.values[rows[0]]);
    const texts = (column, some) => [...new Set(some.map((row) => cellText(column, row)))];
    const list = element("dl");
    for (const column of columns) {
      const text = texts(column, own).filter(Boolean).join(", ");
      if (text) list.append(element("dt", column.label), element("dd", text));
    }
    const [id, ...others] = texts(ids, rows);
    if (others.length) {
      const more = others.length > MOST_AT_A_SPOT ? ` and ${others.length - MOST_AT_A_SPOT} more` : "";
      list.append(element("dt", "Also here"), element("dd", others.slice(0, MOST_AT_A_SPOT).join(", ") + more));
    }
    return [element("strong", `${name === "sensors" ? "Sensor" : "Target"} ${id}`), list];
  }
}
