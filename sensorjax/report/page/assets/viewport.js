// What part of the map is in view, and its scale bar. Bokeh pans and zooms by changing two ranges.

const LARGER_UNITS = { m: ["km", 1000], ft: ["mi", 5280] };
const MARGIN = 1.08, LONGEST_BAR = 140;

class Viewport {
  constructor(plot, box, { unit, mercatorRadius }) {
    Object.assign(this, { plot, box, unit, mercatorRadius, x: plot.x_range, y: plot.y_range });
    this.measure();
    new ResizeObserver(() => this.resized()).observe(box);
    this.onChange(() => this.drawScale());
  }

  onChange(callback) {
    for (const range of [this.x, this.y]) range.change.connect(callback);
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

  toPixels(x, y) {
    return [(x - this.x.start) / this.perPixel, (this.y.end - y) / this.perPixel];
  }

  fromPixels(left, top) {
    return [this.x.start + left * this.perPixel, this.y.end - top * this.perPixel];
  }

  show([x, y], perPixel) {
    const [across, up] = [this.width * perPixel / 2, this.height * perPixel / 2];
    this.x.setv({ start: x - across, end: x + across });
    this.y.setv({ start: y - up, end: y + up });
  }

  scaleFor([left, bottom, right, top]) {
    const perPixel = Math.max((right - left) / this.width, (top - bottom) / this.height);
    return MARGIN * perPixel || 100 / this.width;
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

  // A Mercator map stretches away from the equator, so the bar is for the middle of the view.
  drawScale() {
    const stretch = this.mercatorRadius ? Math.cosh(this.centre[1] / this.mercatorRadius) : 1;
    let [unit, perPixel] = [this.unit, this.perPixel / stretch];
    const [larger, size] = LARGER_UNITS[unit] ?? [unit, Infinity];
    if (LONGEST_BAR * perPixel >= size) [unit, perPixel] = [larger, perPixel / size];
    const power = 10 ** Math.floor(Math.log10(LONGEST_BAR * perPixel));
    const length = power * ([5, 2].find((step) => step * power <= LONGEST_BAR * perPixel) ?? 1);
    const bar = document.getElementById("scale");
    bar.textContent = `${numberText(length)} ${unit}`.trim();
    bar.style.width = `${100 * length / perPixel / this.width}%`;
  }
}
