// Sortable tables. All text enters the page through textContent, so it is never read as HTML.

const FIRST_ROWS = 10, MORE_ROWS = 500, LONG_TEXT = 24, PAGE_CHARACTERS = 125;
const collator = new Intl.Collator("en", { numeric: true });
const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function numberText(value) {
  return (Math.abs(value) >= 1000 ? whole : rounded).format(value);
}

function cellText(column, row) {
  const value = column.values[row];
  if (value === null) return "";
  if (column.kind === "text") return value;
  if (column.kind === "boolean") return value ? "yes" : "no";
  if (column.kind === "number") return numberText(value);
  if (value > 0 && value < 0.0005) return "under 0.1%";
  return value >= 0.9995 && value < 1 ? "over 99.9%" : `${Number((100 * value).toFixed(1))}%`;
}

function isNumeric(column) {
  if (column.kind !== "text") return column.kind !== "boolean";
  return column.values.every((value) => !value || Number.isFinite(Number(value)));
}

// How many of the columns fit across a sheet of paper, on which long text wraps.
function printedColumns(columns) {
  let used = 0;
  return columns.filter((column) => {
    const lengths = column.values.slice(0, MORE_ROWS).map((_, row) => cellText(column, row).length);
    const words = column.label.split(" ").map((word) => word.length);
    used += 2 + Math.max(...words, Math.min(Math.max(...lengths), LONG_TEXT));
    return used <= PAGE_CHARACTERS;
  }).length;
}

class Table {
  constructor(section, columns) {
    Object.assign(this, { section, columns, numeric: columns.map(isNumeric) });
    this.order = columns[0].values.map((_, row) => row);
    this.printed = printedColumns(columns);
    this.shown = this.order.length <= 2.5 * FIRST_ROWS ? this.order.length : FIRST_ROWS;
    const header = section.querySelector("thead").insertRow();
    columns.forEach((column, index) => {
      const cell = header.appendChild(element("th", column.label, this.classOf(index)));
      Object.assign(cell, { scope: "col", tabIndex: 0 });
      cell.onclick = () => this.sort(index, cell);
      cell.onkeydown = ({ key }) => void (key === "Enter" && cell.click());
    });
    section.querySelector(".more").onclick = () => {
      this.shown += MORE_ROWS;
      this.draw();
    };
    this.draw();
  }

  classOf(index) {
    const right = index > 0 && this.numeric[index];
    return `${right ? "number" : ""} ${index < this.printed ? "" : "wide"}`.trim();
  }

  // Empty cells come last either way.
  sort(index, cell) {
    const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const { values, kind } = this.columns[index];
    const compare = kind === "text" && !this.numeric[index] ? collator.compare : (a, b) => a - b;
    const empty = (row) => values[row] === null || values[row] === "";
    this.order.sort((a, b) =>
      empty(a) || empty(b) ? empty(a) - empty(b) : sign * compare(values[a], values[b]));
    this.draw();
  }

  draw(count = this.shown) {
    const rows = this.order.slice(0, count).map((row) => {
      const line = element("tr");
      line.dataset.row = row;
      this.columns.forEach((column, index) => {
        const text = cellText(column, row);
        const cell = line.appendChild(element("td", text, this.classOf(index)));
        if (text.length > LONG_TEXT) Object.assign(cell, { title: text }).classList.add("long");
      });
      return line;
    });
    this.section.querySelector("tbody").replaceChildren(...rows);
    const [some, all] = [rows.length, this.order.length].map(numberText);
    const partial = rows.length < this.order.length;
    this.section.querySelector(".count").textContent = partial ? `${some} of ${all} rows.` : "";
    this.section.querySelector(".more").hidden = !partial;
  }

  // Paper has no button for more rows, and no room for every column.
  drawForPrint(count) {
    this.draw(Math.max(this.shown, count));
    if (this.columns.length > this.printed) {
      const text = ` ${this.printed} of ${this.columns.length} columns.`;
      this.section.querySelector(".count").append(text);
    }
  }
}
