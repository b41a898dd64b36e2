// Drawing in the two Bokeh plots, and what a pointer does in them.

const MARGIN = 0.07, NEAR_PIXELS = 12, DRAG_PIXELS = 5;

const model = (name) => Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean);
const fill = (name, fields) => { model(name).data = fields; };
const clamp = (height) => Math.min(Math.max(height, -MARGIN / 2), 1 + MARGIN / 2);
const axisRoom = () => document.getElementById("parallel").clientWidth / view.axes.length;
const tickWidth = ruler("11px sans-serif");  // the font in charts.py

// A design's line. A lone axis has short strokes, since a line needs two points.
const linePlaces = () => view.axes.length > 1 ? [...view.axes.keys()] : [-0.1, 0.1];
const lineHeights = (row) => (view.axes.length > 1 ? view.axes : [...view.axes, ...view.axes])
  .map((column) => clamp(column.height(column.values[row])));

function drawDesigns(layer, rows) {
  fill(`scatter-${layer}`, {x: rows.map((row) => view.x.values[row]), y: rows.map((row) => view.y.values[row])});
  const alpha = Math.min(Math.max(4 / Math.sqrt(rows.length), 0.06), 1);
  fill(`parallel-${layer}`, {xs: rows.map(linePlaces), ys: rows.map(lineHeights), alpha: rows.map(() => alpha)});
}

function drawBoxes(name, boxes) {
  const sides = ["left", "right", "bottom", "top"];
  fill(name, Object.fromEntries(sides.map((side, i) => [side, boxes.map((box) => box[i])])));
}

function drawBrushes() {
  const heights = (column) => (selection.get(column) ?? [[-Infinity, Infinity]])
    .map((ends) => ends.map((end, upper) => clamp(column.height(end) + (column.options ? upper - 0.5 : 0) * 0.09)));
  const half = NEAR_PIXELS / axisRoom();
  drawBoxes("parallel-brush", view.axes.flatMap((column, i) =>
    selection.has(column) ? heights(column).map((ends) => [i - half, i + half, ...ends]) : []));
  const box = [view.x, view.y].flatMap((column) => heights(column)[0].map((height) => column.valueAt(height)));
  drawBoxes("scatter-brush", selection.has(view.x) || selection.has(view.y) ? [box] : []);
}

// One side of the scatter plot, which is so many pixels long. Bokeh's own ticks take no account of their labels' width.
function drawScale(side, pixels, needed) {
  const column = view[side], [start, end] = [-MARGIN, 1 + MARGIN].map((height) => column.valueAt(height));
  const fit = (labels, step) => pixels * (step / (end - start)) >= needed(labels);
  const ticks = roundNumbers(start, end, column.isWhole, fit), axis = model(`scatter-${side}`);
  model("scatter")[`${side}_range`].setv({start, end});
  axis.major_label_overrides = new Map(ticks.map((tick) => [tick, brief(tick)]));
  axis.ticker.ticks = ticks;
  return ticks.map(brief);
}

function drawScales() {
  const {clientWidth, clientHeight} = document.getElementById("scatter");
  const widest = (labels) => Math.max(0, ...labels.map(tickWidth));
  const left = Math.max(widest(drawScale("y", clientHeight, () => 45)) + 20, 70);
  const last = brief(view.x.rounded(view.x.valueAt(1), 0.1));
  const right = Math.max(tickWidth(last) / 2 + 6, 24);  // half of a label may lie beyond the end
  drawScale("x", clientWidth - left - right, (labels) => Math.max(widest(labels) + 14, 45));
  model("scatter").setv({min_border_left: Math.ceil(left), min_border_right: Math.ceil(right)});

  model("parallel").x_range.setv({start: -0.5, end: view.axes.length - 0.5});
  model("parallel").y_range.setv({start: -MARGIN, end: 1 + MARGIN});
  const ticks = view.axes.flatMap((column, i) =>
    column.ticks(axisRoom() - 6, tickWidth).map(([at, text]) => [i, column.height(at), text]));
  fill("parallel-axes", {x: [...view.axes.keys()]});
  fill("parallel-ticks", {x: ticks.map((t) => t[0]), y: ticks.map((t) => t[1]), text: ticks.map((t) => t[2])});
}

// Places have `x` and `y` in a plot's coordinates, and `sx` and `sy` in its pixels.

const plotView = (name) => Bokeh.index.roots.find((each) => each.model.name === name);

// Bokeh's own gestures drop a drag or a click that begins with a pause, and the second of two quick clicks.
function onPointer(name, {drag, click}) {
  const node = document.getElementById(name);
  let start = null, last = null, dragging = false;
  const listen = (kind, act) => node.addEventListener(kind, (event) => {
    event.stopPropagation();
    if (!event.isPrimary || (!start && kind !== "pointerdown")) return;
    const {el, frame} = plotView(name), {left, top} = el.getBoundingClientRect();
    const [sx, sy] = [event.clientX - left, event.clientY - top];
    act({sx, sy, x: frame.x_scale.invert(sx), y: frame.y_scale.invert(sy)}, event);
  }, {capture: true});
  listen("pointerdown", (place, event) => {
    if (event.button) return;
    [start, last, dragging] = [place, place, false];
    node.setPointerCapture(event.pointerId);
  });
  listen("pointermove", (place) => {
    dragging ||= Math.hypot(place.sx - start.sx, place.sy - start.sy) > DRAG_PIXELS;
    if (dragging) drag(start, last = place, false);
  });
  for (const kind of ["pointerup", "pointercancel"]) {
    listen(kind, () => {
      if (dragging) drag(start, last, true); else if (kind === "pointerup") click(start);
      start = null;
    });
  }
}

// The selected design that is the fewest pixels away, or null if none is near.
function nearest(distance) {
  const near = kept.map((row) => [distance(row), row]).filter(([pixels]) => pixels <= NEAR_PIXELS);
  return near.sort(([a], [b]) => a - b)[0]?.[1] ?? null;
}

function pointAt({sx, sy}) {
  const {x_scale, y_scale} = plotView("scatter").frame;
  return nearest((row) =>
    Math.hypot(x_scale.compute(view.x.values[row]) - sx, y_scale.compute(view.y.values[row]) - sy));
}

function lineAt({sx, sy}) {
  const {x_scale, y_scale} = plotView("parallel").frame, xs = linePlaces().map((x) => x_scale.compute(x) - sx);
  return nearest((row) => {
    const ys = lineHeights(row).map((y) => y_scale.compute(y) - sy);
    const toStroke = (i) => {
      const [dx, dy] = [xs[i + 1] - xs[i], ys[i + 1] - ys[i]];
      const share = Math.min(Math.max(-(xs[i] * dx + ys[i] * dy) / (dx * dx + dy * dy), 0), 1);
      return Math.hypot(xs[i] + share * dx, ys[i] + share * dy);
    };
    return Math.min(...xs.slice(1).map((_, i) => toStroke(i)).filter(Number.isFinite));
  });
}

const axisAt = ({x}) => view.axes[Math.min(Math.max(Math.round(x), 0), view.axes.length - 1)];
const isOnAxis = (place) => Math.abs(place.x - view.axes.indexOf(axisAt(place))) * axisRoom() <= NEAR_PIXELS;
