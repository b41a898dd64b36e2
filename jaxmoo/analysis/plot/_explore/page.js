// The selection is one thing: for some columns, the intervals in which a design's value must lie. Both plots and the
// table show it, and both plots change it. The user's text reaches the page only as text nodes and canvas text.

const PAGE_ROWS = 100, PAGE_COLUMNS = 50, FIRST_AXES = 8, AXIS_WIDTH = 84, MARGIN = 0.07, NEAR_PIXELS = 12;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const everyRow = Array.from({length: data.count}, (_, row) => row);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Columns

class Column {
  #parsed = null;  // on first use, since a network has thousands of columns

  constructor(given) {
    Object.assign(this, given);
    this.isObjective = this.role.endsWith("imised");
    this.label = this.role === "maximised" ? `${this.name} (max)` : this.name;
  }

  #parse() {
    const texts = this.options ? this.rows.map((i) => this.options[i]) : this.numbers.split(",").slice(0, data.count);
    const values = this.rows ?? texts.map((text) => Number(text.replace("inf", "Infinity")));
    const finite = values.filter(Number.isFinite);
    const [low, high] = [Math.min, Math.max].map((pick) => finite.reduce((a, b) => pick(a, b), finite[0] ?? 0));
    return {texts, values, low, high};
  }

  get parsed() { return this.#parsed ??= this.#parse(); }
  get values() { return this.parsed.values; }
  get span() { return this.parsed.high - this.parsed.low || Math.abs(this.parsed.low) || 1; }
  get bottom() { return this.parsed.low - (this.parsed.high > this.parsed.low ? 0 : this.span / 2); }

  // From a value to its place on an axis, which runs from 0 to 1, and back.
  height(value) { return (value - this.bottom) / this.span; }
  valueAt(height) { return this.bottom + height * this.span; }

  // With enough digits to tell apart values that differ by `share` of the axis.
  rounded(value, share, least = 1) {
    const digits = Math.ceil(Math.log10(Math.abs(value) / (share * this.span)));
    return Number(value.toPrecision(Math.min(Math.max(digits, least), 17)));
  }

  shown(row) {
    const text = this.parsed.texts[row], value = this.values[row];
    if (this.options || !Number.isFinite(value) || /^-?\d+$/.test(text)) return text;
    return brief(this.rounded(value, 1e-4, Math.abs(value) < 1e5 ? 5 : 7));
  }

  cell(row) { return this.options ? this.cells[this.rows[row]] : this.parsed.texts[row]; }

  // The selection that a drag between two heights means. Past an end of the axis there is no limit.
  between(a, b) {
    const [from, to] = [Math.min(a, b), Math.max(a, b)];
    if (this.options) {
      return this.options.map((_, i) => [i, i]).filter(([i]) => this.height(i) >= from && this.height(i) <= to);
    }
    const limit = (height) => this.rounded(this.valueAt(height), 1e-3);
    return [[from < 0 ? -Infinity : limit(from), to > 1 ? Infinity : limit(to)]];
  }

  ticks() {
    const all = [...new Set(this.values)].filter(Number.isFinite).sort((a, b) => a - b);
    if (this.options) {
      const cut = (letters) => letters.length > 14 ? `${letters.slice(0, 13).join("")}…` : letters.join("");
      const shown = all.filter((i) => i % Math.ceil(all.length / 14) === 0);
      return shown.map((i) => [i, cut([...this.options[i].replace(/\s+/g, " ")])]);
    }
    const values = this.#spaced(all) ? all : [0, 0.25, 0.5, 0.75, 1].map((height) => this.valueAt(height));
    const whole = all.every(Number.isInteger);
    return values.map((value) => whole ? Math.round(value) : value)
      .map((value) => [value, brief(whole ? value : this.rounded(value, 1e-2, 3))]);
  }

  // Whether each of these sorted values has room for a label of its own.
  #spaced(values) {
    return values.length < 9 && values.every((each, i) => !i || each - values[i - 1] > this.span / 16);
  }
}

function brief(number) {
  const size = Math.abs(number), text = String(number), power = number.toExponential();
  return size && (size < 1e-3 || size >= 1e7) && power.length < text.length ? power : text;
}

const saved = data.columns.map((given) => new Column(given));  // in the order of the CSV file
const number = new Column({name: "design", role: "row", numbers: everyRow.join(",")});
const objectives = saved.filter((column) => column.isObjective);
const [variables, outputs] = ["variable", "output"].map((role) => saved.filter((column) => column.role === role));
const others = variables.length > PAGE_COLUMNS ? [...outputs, ...variables] : [...variables, ...outputs];
const columns = [...objectives, ...others, number];
const numeric = columns.filter((column) => !column.options);

// What the person has chosen

const selection = new Map();  // from a column to its intervals
const view = {
  axes: columns.slice(0, -1).slice(0, Math.max(FIRST_AXES, objectives.length)),
  x: numeric[objectives.length > 1 ? 0 : 1],
  y: numeric[objectives.length > 1 ? 1 : 0],
  sortBy: number, descending: false, page: 0, columnPage: 0, picked: null,
};
let kept = everyRow;  // the selected rows, in the table's order

function select(column, intervals) {
  const free = !intervals || (intervals[0]?.[0] === -Infinity && intervals[0][1] === Infinity);
  if (free) selection.delete(column); else selection.set(column, intervals);
  if (!free && !view.axes.includes(column)) {  // no limit may be out of sight
    view.axes.push(column);
    drawAxes();
  }
  view.page = 0;
}

function keptRows() {
  const limits = [...selection].map(([column, intervals]) => [column.values, intervals]);
  const passes = (row) => limits.every(([values, all]) => all.some(([a, b]) => values[row] >= a && values[row] <= b));
  const {values} = view.sortBy, sign = view.descending ? -1 : 1;
  const missingLast = (a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]);
  return everyRow.filter(passes).sort((a, b) => missingLast(a, b) || sign * (values[a] - values[b]) || a - b);
}

// The plots

const model = (name) => Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean);
const fill = (name, fields) => { model(name).data = fields; };
const clamp = (height) => Math.min(Math.max(height, -MARGIN / 2), 1 + MARGIN / 2);

function drawDesigns(layer, rows) {
  fill(`scatter-${layer}`, {x: rows.map((row) => view.x.values[row]), y: rows.map((row) => view.y.values[row])});
  // A lone axis has short strokes, since a line needs two points.
  const lone = view.axes.length === 1, axes = lone ? [...view.axes, ...view.axes] : view.axes;
  const places = lone ? [-0.1, 0.1] : [...axes.keys()];
  const alpha = Math.min(Math.max(4 / Math.sqrt(rows.length), 0.06), 1);
  fill(`parallel-${layer}`, {
    xs: rows.map(() => places),
    ys: rows.map((row) => axes.map((column) => clamp(column.height(column.values[row])))),
    alpha: rows.map(() => alpha),
  });
}

function drawBoxes(name, boxes) {
  const sides = ["left", "right", "bottom", "top"];
  fill(name, Object.fromEntries(sides.map((side, i) => [side, boxes.map((box) => box[i])])));
}

function drawBrushes() {
  const heights = (column) => (selection.get(column) ?? [[-Infinity, Infinity]])
    .map((ends) => ends.map((end, upper) => clamp(column.height(end) + (column.options ? upper - 0.5 : 0) * 0.09)));
  const half = 12 * view.axes.length / byId("parallel").clientWidth;
  drawBoxes("parallel-brush", view.axes.flatMap((column, i) =>
    selection.has(column) ? heights(column).map((ends) => [i - half, i + half, ...ends]) : []));
  const box = [view.x, view.y].flatMap((column) => heights(column)[0].map((height) => column.valueAt(height)));
  drawBoxes("scatter-brush", selection.has(view.x) || selection.has(view.y) ? [box] : []);
}

function drawAxes() {
  const frame = (range, start, end) => range.setv({start, end});
  frame(model("scatter").x_range, view.x.valueAt(-MARGIN), view.x.valueAt(1 + MARGIN));
  frame(model("scatter").y_range, view.y.valueAt(-MARGIN), view.y.valueAt(1 + MARGIN));
  frame(model("parallel").x_range, -0.5, view.axes.length - 0.5);
  frame(model("parallel").y_range, -MARGIN, 1 + MARGIN);
  const ticks = view.axes.flatMap((column, i) => column.ticks().map(([at, text]) => [i, column.height(at), text]));
  fill("parallel-axes", {x: [...view.axes.keys()]});
  fill("parallel-ticks", {x: ticks.map((t) => t[0]), y: ticks.map((t) => t[1]), text: ticks.map((t) => t[2])});
  byId("axes").style.minWidth = `${AXIS_WIDTH * view.axes.length}px`;
  byId("heads").replaceChildren(...view.axes.map(axisHead));
  byId("feet").replaceChildren(...view.axes.map((column) =>
    element("div", {}, column.options ? optionList(column) : limitField(column, 0))));
  drawDesigns("all", everyRow);
}

// The controls of an axis

function axisHead(column) {
  const remove = element("button", {title: "Remove this axis", hidden: view.axes.length < 2}, "×");
  remove.onclick = () => {
    view.axes = view.axes.filter((each) => each !== column);
    select(column, null);
    redraw();
  };
  const name = element("b", {title: column.label}, column.label);
  return element("div", {}, remove, name, limitField(column, 1));
}

function limitField(column, upper) {
  const placeholder = upper ? "at most" : "at least";
  const ariaLabel = `${column.name} ${placeholder}`;
  const field = element("input", {placeholder, ariaLabel});  // a field for numbers would read 4,2 as 42
  if (column.options) field.style.visibility = "hidden";
  field.onchange = () => {
    field.setCustomValidity(Number.isNaN(Number(field.value)) ? "Type a plain number, such as 1250.5" : "");
    if (!field.reportValidity()) return;
    const ends = [...(selection.get(column)?.[0] ?? [-Infinity, Infinity])];
    ends[upper] = field.value.trim() === "" ? (upper ? Infinity : -Infinity) : Number(field.value);
    select(column, [ends]);
    update();
  };
  return field;
}

function optionList(column) {
  const options = column.options.map((text, i) => new Option(text, i)).reverse();  // as on the axis
  const size = Math.min(options.length, 3);
  const list = element("select", {multiple: true, size, ariaLabel: column.name}, ...options);
  list.onchange = () => {
    const chosen = [...list.selectedOptions].map(({value}) => [Number(value), Number(value)]);
    select(column, chosen.length ? chosen : null);
    update();
  };
  return list;
}

function showLimits() {
  view.axes.forEach((column, i) => {
    const intervals = selection.get(column) ?? [];
    const fields = ["feet", "heads"].map((id) => byId(id).children[i].lastChild);
    if (column.options) {
      const chosen = new Set(intervals.map(([option]) => option));
      for (const option of fields[0].options) option.selected = chosen.has(Number(option.value));
    } else {
      fields.forEach((field, end) => {
        field.value = Number.isFinite(intervals[0]?.[end]) ? intervals[0][end] : "";
        field.setCustomValidity("");
      });
    }
  });
}

// The table

function pager(label, back, forth, word, page, size, count) {
  const [first, last] = [page * size, Math.min((page + 1) * size, count)];
  byId(label).textContent = count ? `${word} ${first + 1} to ${last} of ${count}` : "";
  Object.assign(byId(back), {disabled: !first, hidden: count <= size});
  Object.assign(byId(forth), {disabled: last === count, hidden: count <= size});
  return [first, last];
}

function tableHead(column) {
  const sort = element("button", {title: column.name}, column.name);
  sort.onclick = () => {
    view.descending = view.sortBy === column ? !view.descending : column.role === "maximised";
    Object.assign(view, {sortBy: column, page: 0});
    update();
  };
  const ariaSort = view.sortBy !== column ? null : view.descending ? "descending" : "ascending";
  const role = element("small", {}, column === number ? "" : column.role);
  return element("th", {ariaSort, className: column.options ? "text" : ""}, role, sort);
}

function drawTable() {
  const rows = kept.slice(...pager("rows", "previous", "next", "Rows", view.page, PAGE_ROWS, kept.length));
  const part = pager("columns", "left", "right", "Other columns", view.columnPage, PAGE_COLUMNS, others.length);
  const shown = [number, ...objectives, ...others.slice(...part)];
  byId("wide").hidden = others.length <= PAGE_COLUMNS;
  byId("head").replaceChildren(element("tr", {}, ...shown.map(tableHead)));
  byId("body").replaceChildren(...rows.map((row) => {
    const cells = shown.map((column) =>
      element("td", {title: column.parsed.texts[row], className: column.options ? "text" : ""}, column.shown(row)));
    return element("tr", {onclick: () => pick(row === view.picked ? null : row)}, ...cells);
  }));
  pick(view.picked);
}

function pick(row) {
  const place = kept.indexOf(row);
  view.picked = place < 0 ? null : row;
  drawDesigns("picked", place < 0 ? [] : [row]);
  [...byId("body").rows].forEach((line, i) => line.classList.toggle("picked", view.page * PAGE_ROWS + i === place));
}

function save() {
  const lines = kept.map((row) => `${saved.map((column) => column.cell(row)).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob([data.header, ...lines], {type: "text/csv;charset=utf-8"}));
  element("a", {href, download: `${data.title}-selected.csv`}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// Putting it together

function update({dragging = false} = {}) {
  kept = keptRows();
  byId("count").textContent = data.count
    ? `${kept.length} of ${data.count} design${data.count > 1 ? "s" : ""} selected`
    : `The front is empty: ${data.whyEmpty}.`;
  byId("clear").disabled = !selection.size;
  byId("save").disabled = !kept.length;
  drawDesigns("kept", kept);
  drawBrushes();
  showLimits();
  if (!dragging) drawTable();
}

function redraw() {
  drawAxes();
  update();
}

const on = (name, act) => document.addEventListener(name, ({detail}) => act(detail));

function onDrag(plot, brush) {
  let start = null;
  on(`${plot}-panstart`, (event) => { start = event; });
  for (const name of ["pan", "panend"]) {
    on(`${plot}-${name}`, (event) => {
      brush(start, event);
      update({dragging: name === "pan"});
    });
  }
}

function pickNearest({x, y}) {
  const {clientWidth, clientHeight} = byId("scatter");
  const distance = (row) => Math.hypot(
    (view.x.values[row] - x) / view.x.span * clientWidth, (view.y.values[row] - y) / view.y.span * clientHeight);
  const near = kept.filter((row) => distance(row) < 1.4 * NEAR_PIXELS).sort((a, b) => distance(a) - distance(b));
  view.picked = near[0] ?? null;
  if (near.length) view.page = Math.floor(kept.indexOf(near[0]) / PAGE_ROWS);
  drawTable();
  const line = byId("body").querySelector(".picked");
  if (line) byId("sheet").scrollTop = line.offsetTop - byId("head").offsetHeight;
}

function connect() {
  const axisAt = ({x}) => view.axes[Math.min(Math.max(Math.round(x), 0), view.axes.length - 1)];
  onDrag("parallel", (from, to) => select(axisAt(from), axisAt(from).between(from.y, to.y)));
  onDrag("scatter", (from, to) => {
    for (const side of ["x", "y"]) {
      const column = view[side];
      select(column, column.between(column.height(from[side]), column.height(to[side])));
    }
  });
  on("parallel-tap", (event) => { select(axisAt(event), null); update(); });
  on("scatter-tap", pickNearest);

  const offer = (list, choices) => choices.forEach((column, i) => list.add(new Option(column.label, i)));
  for (const side of ["x", "y"]) {
    offer(byId(side), numeric);
    byId(side).value = numeric.indexOf(view[side]);
    byId(side).onchange = ({target}) => { view[side] = numeric[target.value]; redraw(); };
  }
  byId("add").add(new Option("Add an axis…", ""));
  offer(byId("add"), columns);
  byId("add").onchange = ({target}) => {
    if (target.value !== "" && !view.axes.includes(columns[target.value])) view.axes.push(columns[target.value]);
    target.value = "";
    redraw();
    byId("axes").parentNode.scrollLeft = byId("axes").scrollWidth;
  };

  const turns = {previous: ["page", -1], next: ["page", 1], left: ["columnPage", -1], right: ["columnPage", 1]};
  for (const [id, [key, step]] of Object.entries(turns)) byId(id).onclick = () => { view[key] += step; drawTable(); };
  byId("clear").onclick = () => { selection.clear(); view.page = 0; update(); };
  byId("save").onclick = save;
}

document.title = byId("title").textContent = data.title;
for (const [id, chart] of Object.entries(data.charts)) await Bokeh.embed.embed_item(chart, id);
connect();
redraw();
byId("plots").hidden = !data.count;
