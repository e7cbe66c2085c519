// The details of the sensors or targets at one spot of the map.

const MOST_AT_A_SPOT = 8;
// In pixels: from the spot to the tip, from the tip to the map's edge, and from its top to its text.
const TIP_GAP = 20;
const TIP_MARGIN = 4;
const TIP_RISE = 24;

function distinctTexts(column, rows) {
  return [...new Set(rows.map((row) => cellText(column, row)))];
}

// Cameras at one site share its id. Of several different ids at one spot, the first is detailed.
function tipContents(noun, table, rows) {
  const [ids, ...columns] = table.columns;
  const ownRows = rows.filter((row) => ids.values[row] === ids.values[rows[0]]);
  const list = element("dl");
  const add = (label, text) => list.append(element("dt", label), element("dd", text));
  for (const column of columns) {
    const text = distinctTexts(column, ownRows).filter(Boolean).join(", ");
    if (text) add(column.label, text);
  }

  const [id, ...others] = distinctTexts(ids, rows);
  if (others.length) {
    let text = others.slice(0, MOST_AT_A_SPOT).join(", ");
    if (others.length > MOST_AT_A_SPOT) text += ` and ${others.length - MOST_AT_A_SPOT} more`;
    add("Also here", text);
  }
  return [element("strong", `${noun} ${id}`), list];
}

// Put the tip beside the spot if there is room, and otherwise above or below it.
function placeTip(tip, [spotLeft, spotTop], view) {
  const width = tip.offsetWidth;
  const height = tip.offsetHeight;
  const sides = [spotLeft + TIP_GAP, spotLeft - TIP_GAP - width];
  let left = sides.find((side) => side > 0 && side + width < view.width);
  let top = spotTop - TIP_RISE;
  if (left === undefined) {
    left = spotLeft - width / 2;
    top = spotTop < view.height / 2 ? spotTop + TIP_GAP : spotTop - TIP_GAP - height;
  }

  const clamped = (value, room) => Math.max(TIP_MARGIN, Math.min(value, room - TIP_MARGIN));
  tip.style.left = `${clamped(left, view.width - width)}px`;
  tip.style.top = `${clamped(top, view.height - height)}px`;
}
