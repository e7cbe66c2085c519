// Elements and numbers. All text enters the page through textContent, so it is never read as HTML.

const wholeFormat = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const roundedFormat = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });

function byId(id) {
  return document.getElementById(id);
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function numberText(value) {
  const format = Math.abs(value) >= 1000 ? wholeFormat : roundedFormat;
  return format.format(value);
}

// A share is never rounded to 0% or 100% unless it is exactly that.
function shareText(share) {
  if (share > 0 && share < 0.0005) return "under 0.1%";
  if (share >= 0.9995 && share < 1) return "over 99.9%";
  return `${Number((100 * share).toFixed(1))}%`;
}

function cellText(column, row) {
  const value = column.values[row];
  if (value === null) return "";
  if (column.kind === "boolean") return value ? "yes" : "no";
  if (column.kind === "number") return numberText(value);
  if (column.kind === "share") return shareText(value);
  return value;
}
