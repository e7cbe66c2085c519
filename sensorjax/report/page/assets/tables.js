// Sortable tables.

const FIRST_ROWS = 10;
const FEW_ROWS = 25; // a table with no more is shown whole
const MORE_ROWS = 500;
const LONG_TEXT = 24; // longer text is cut short on the screen, and wraps on paper
const PAGE_CHARACTERS = 125; // so many fit across a sheet of paper
const PADDING_CHARACTERS = 2;
const collator = new Intl.Collator("en", { numeric: true });

function isNumeric(column) {
  if (column.kind !== "text") return column.kind !== "boolean";
  return column.values.every((value) => !value || Number.isFinite(Number(value)));
}

// In characters, judged by the first rows. A heading wraps between its words.
function printedWidth(column) {
  const cells = column.values.slice(0, MORE_ROWS).map((_, row) => cellText(column, row).length);
  const words = column.label.split(" ").map((word) => word.length);
  const widestCell = Math.min(Math.max(...cells), LONG_TEXT);
  return PADDING_CHARACTERS + Math.max(...words, widestCell);
}

// How many of the columns fit across a sheet of paper.
function printedColumns(columns) {
  let used = 0;
  for (const [index, column] of columns.entries()) {
    used += printedWidth(column);
    if (used > PAGE_CHARACTERS) return index;
  }
  return columns.length;
}

class Table {
  constructor(section, columns) {
    this.section = section;
    this.columns = columns;
    this.numeric = columns.map(isNumeric);
    this.order = columns[0].values.map((_, row) => row);
    this.printed = printedColumns(columns);
    this.shown = this.order.length <= FEW_ROWS ? this.order.length : FIRST_ROWS;

    const header = section.querySelector("thead").insertRow();
    header.append(...columns.map((_, index) => this.heading(index)));
    section.querySelector(".more").onclick = () => {
      this.shown += MORE_ROWS;
      this.draw();
    };
    this.draw();
  }

  heading(index) {
    const cell = element("th", this.columns[index].label, this.classOf(index));
    cell.scope = "col";
    cell.tabIndex = 0;
    cell.onclick = () => this.sort(index, cell);
    cell.onkeydown = ({ key }) => {
      if (key === "Enter") cell.click();
    };
    return cell;
  }

  classOf(index) {
    const classes = [];
    if (index > 0 && this.numeric[index]) classes.push("number");
    if (index >= this.printed) classes.push("wide");
    return classes.join(" ");
  }

  sort(index, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");

    const { values, kind } = this.columns[index];
    const isText = kind === "text" && !this.numeric[index];
    const compare = isText ? collator.compare : (a, b) => a - b;
    const isEmpty = (row) => values[row] === null || values[row] === "";
    this.order.sort((a, b) => {
      if (isEmpty(a) || isEmpty(b)) return isEmpty(a) - isEmpty(b); // last, either way
      return sign * compare(values[a], values[b]);
    });
    this.draw();
  }

  line(row) {
    const line = element("tr");
    line.dataset.row = row;
    this.columns.forEach((column, index) => {
      const text = cellText(column, row);
      const cell = line.appendChild(element("td", text, this.classOf(index)));
      if (text.length > LONG_TEXT) {
        cell.title = text;
        cell.classList.add("long");
      }
    });
    return line;
  }

  draw(count = this.shown) {
    const lines = this.order.slice(0, count).map((row) => this.line(row));
    this.section.querySelector("tbody").replaceChildren(...lines);

    const isPartial = lines.length < this.order.length;
    const counts = `${numberText(lines.length)} of ${numberText(this.order.length)} rows.`;
    this.section.querySelector(".count").textContent = isPartial ? counts : "";
    this.section.querySelector(".more").hidden = !isPartial;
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
