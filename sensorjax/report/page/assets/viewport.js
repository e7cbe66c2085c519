// What part of the map is in view, and its scale bar. Bokeh pans and zooms by changing two ranges.

const LARGER_UNITS = { m: { name: "km", size: 1000 }, ft: { name: "mi", size: 5280 } };
const MARGIN = 1.08; // a view is this many times as large as what it must hold
const WIDTH_OF_A_SPOT = 100; // in the map's unit, for a view of something that has no size
const LONGEST_BAR = 140; // in pixels

// The largest of 1, 2, 5, 10, 20, 50 and so on that is no more than the limit.
function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  const step = [5, 2].find((one) => one * power <= limit) ?? 1;
  return step * power;
}

class Viewport {
  constructor(plot, box, { unit, mercatorRadius }) {
    this.box = box;
    this.unit = unit;
    this.mercatorRadius = mercatorRadius;
    this.x = plot.x_range;
    this.y = plot.y_range;
    this.measure();
    new ResizeObserver(() => this.resized()).observe(box);
    this.onChange(() => this.drawScale());
  }

  onChange(callback) {
    this.x.change.connect(callback);
    this.y.change.connect(callback);
  }

  measure() {
    this.width = this.box.clientWidth || 1;
    this.height = this.box.clientHeight || 1;
  }

  get centre() {
    return [(this.x.start + this.x.end) / 2, (this.y.start + this.y.end) / 2];
  }

  get perPixel() {
    return (this.x.end - this.x.start) / this.width;
  }

  holds(x, y) {
    return x >= this.x.start && x <= this.x.end && y >= this.y.start && y <= this.y.end;
  }

  toPixels(x, y) {
    return [(x - this.x.start) / this.perPixel, (this.y.end - y) / this.perPixel];
  }

  fromPixels(left, top) {
    return [this.x.start + left * this.perPixel, this.y.end - top * this.perPixel];
  }

  show([x, y], perPixel) {
    const halfWidth = this.width * perPixel / 2;
    const halfHeight = this.height * perPixel / 2;
    this.x.setv({ start: x - halfWidth, end: x + halfWidth });
    this.y.setv({ start: y - halfHeight, end: y + halfHeight });
  }

  scaleFor([left, bottom, right, top]) {
    const perPixel = Math.max((right - left) / this.width, (top - bottom) / this.height);
    return perPixel > 0 ? MARGIN * perPixel : WIDTH_OF_A_SPOT / this.width;
  }

  fit(bounds) {
    const [left, bottom, right, top] = bounds;
    this.show([(left + right) / 2, (bottom + top) / 2], this.scaleFor(bounds));
  }

  zoom(factor) {
    this.show(this.centre, this.perPixel / factor);
  }

  // Keep the same width of ground in view. The layout for paper is no change of size.
  resized() {
    const { clientWidth, clientHeight } = this.box;
    if (!clientWidth || (clientWidth === this.width && clientHeight === this.height)) return;
    this.measure();
    this.show(this.centre, this.perPixel);
  }

  drawScale() {
    let perPixel = this.perPixel;
    // A Mercator map stretches by cosh(y / R), so the bar is true for the middle of the view.
    if (this.mercatorRadius) perPixel /= Math.cosh(this.centre[1] / this.mercatorRadius);

    let unit = this.unit;
    const larger = LARGER_UNITS[unit];
    if (larger && LONGEST_BAR * perPixel >= larger.size) {
      unit = larger.name;
      perPixel /= larger.size;
    }

    const length = roundBelow(LONGEST_BAR * perPixel);
    const bar = byId("scale");
    bar.textContent = `${numberText(length)} ${unit}`.trim();
    bar.style.width = `${100 * length / perPixel / this.width}%`;
  }
}
