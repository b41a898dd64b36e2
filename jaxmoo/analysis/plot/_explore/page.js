// The page's controls and its table. The selection is one thing: for some columns, the intervals in which a design's
// value must lie. Both plots and the table show it, and both plots change it. The user's text reaches the page only as
// text nodes and canvas text.

const PAGE_ROWS = 100, AXIS_WIDTH = 84, MENU_LETTERS = 36;

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// The controls of an axis

const controls = new Map();  // from a column to its two fields or its list, which keep what was typed in them
const invalidField = () => document.querySelector("input:invalid");

function controlsOf(column) {
  if (!controls.has(column)) controls.set(column, column.options ? [optionList(column)] : limitFields(column));
  return controls.get(column);
}

function limit(column, intervals) {
  const free = !intervals || (intervals[0]?.[0] === -Infinity && intervals[0][1] === Infinity);
  if (free) selection.delete(column); else selection.set(column, intervals);
  if (!free && !view.axes.includes(column)) {  // no limit may be out of sight
    view.axes.push(column);
    drawAxes();
  }
}

// A limit that does not come from the column's own controls.
function select(column, intervals) {
  limit(column, intervals);
  if (column.options) {
    const chosen = new Set(intervals?.map(([option]) => option));
    for (const option of controlsOf(column)[0].options) option.selected = chosen.has(Number(option.value));
  } else {
    controlsOf(column).forEach((field, end) => {
      field.value = Number.isFinite(intervals?.[0][end]) ? intervals[0][end] : "";
      field.setCustomValidity("");
    });
  }
}

// A limit counts as it is typed. If it waited for the field to be left, a click would change what it is aimed at.
function limitFields(column) {
  const read = (field, open) => {
    const value = field.value.trim() ? Number(field.value) : open;
    field.setCustomValidity(Number.isNaN(value) ? "Type a plain number, such as 1250.5" : "");
    return Number.isNaN(value) ? open : value;
  };
  const oninput = () => {
    limit(column, [[read(fields[0], -Infinity), read(fields[1], Infinity)]]);
    update();
  };
  const fields = ["at least", "at most"].map((placeholder) =>  // a field for numbers would read 4,2 as 42
    element("input", {placeholder, ariaLabel: `${column.name} ${placeholder}`, oninput}));
  return fields;
}

function optionList(column) {
  const options = column.options.map((title, value) => element("option", {title, value})).reverse();  // as on the axis
  const size = Math.min(options.length, 3);
  const list = element("select", {multiple: true, size, ariaLabel: column.name}, ...options);
  list.onchange = () => {
    const chosen = [...list.selectedOptions].map(({value}) => [Number(value), Number(value)]);
    limit(column, chosen.length ? chosen : null);
    update();
  };
  return list;
}

function axisHead(column) {
  const remove = element("button", {title: "Remove this axis", hidden: view.axes.length < 2}, "×");
  remove.onclick = () => {
    view.axes = view.axes.filter((each) => each !== column);
    select(column, null);
    drawAxes();
    update();
  };
  const name = element("b", {title: column.label}, column.label);
  return element("div", {}, remove, name, controlsOf(column)[1] ?? element("input", {className: "blank"}));
}

function drawAxes() {
  const numbers = view.axes.flatMap((column) => column.options ? [] : column.ticks());  // which cannot be shortened
  const width = Math.max(AXIS_WIDTH, ...numbers.map(([, label]) => tickWidth(label) + 6));
  byId("axes").style.minWidth = `${width * view.axes.length}px`;
  byId("heads").replaceChildren(...view.axes.map(axisHead));
  byId("feet").replaceChildren(...view.axes.map((column) => element("div", {}, controlsOf(column)[0])));
  drawDesigns("all", everyRow);
  fitLabels();
}

function fitLabels() {
  drawScales();
  for (const column of view.axes.filter((each) => each.options)) {
    const [list] = controlsOf(column), {fontSize, fontFamily} = getComputedStyle(list);
    const width = ruler(`${fontSize} ${fontFamily}`);
    const labels = column.optionLabels([...column.options.keys()], list.clientWidth - 6, width);
    for (const option of list.options) option.textContent = labels[option.value];
  }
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
    view.sortBy = column;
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
  view.picked = row;  // it outlasts a limit that is half typed
  drawDesigns("picked", place < 0 ? [] : [row]);
  [...byId("body").rows].forEach((line, i) => line.classList.toggle("picked", view.page * PAGE_ROWS + i === place));
}

// Marks a design, and shows its row. The window scrolls only if it has no room even for the table's top row.
function reveal(row) {
  view.picked = row;
  if (row === null) return pick(null);
  view.page = Math.floor(kept.indexOf(row) / PAGE_ROWS);
  drawTable();
  const sheet = byId("sheet"), line = sheet.querySelector(".picked"), head = byId("head").offsetHeight;
  const {top, bottom} = line.getBoundingClientRect(), frame = sheet.getBoundingClientRect();
  const edge = document.documentElement.clientHeight;
  if (top >= frame.top + head && bottom <= Math.min(frame.top + sheet.clientHeight, edge)) return;
  sheet.classList.add("roomy");
  sheet.scrollTop = line.offsetTop - head;
  scrollBy(0, Math.max(Math.ceil(line.getBoundingClientRect().bottom - edge), 0));
}

function turnTo(page) {
  view.page = page;
  drawTable();
  byId("sheet").classList.remove("roomy");
  byId("sheet").scrollTop = 0;
}

function save() {
  const lines = kept.map((row) => `${saved.map((column) => column.cell(row)).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob([data.header, ...lines], {type: "text/csv;charset=utf-8"}));
  element("a", {href, download: `${data.title}-selected.csv`}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// Putting it together

function status() {
  if (!data.count) return `The front is empty: ${data.whyEmpty}.`;
  const field = invalidField();
  if (field) return `“${field.ariaLabel}” is not a number. ${field.validationMessage}, or clear it.`;
  return `${kept.length} of ${data.count} design${data.count > 1 ? "s" : ""} selected`;
}

function update({dragging = false} = {}) {
  kept = keptRows();
  Object.assign(byId("count"), {textContent: status(), className: invalidField() ? "invalid" : ""});
  byId("clear").disabled = !selection.size && !invalidField();
  byId("save").disabled = !kept.length || Boolean(invalidField());
  drawDesigns("kept", kept);
  drawBrushes();
  if (!dragging) turnTo(0);
}

// After a change of axes alone, the table stays where it is.
function redraw() {
  drawAxes();
  drawDesigns("kept", kept);
  drawBrushes();
  pick(view.picked);
}

function connectPlots() {
  onPointer("parallel", {
    drag(from, to, done) {
      select(axisAt(from), axisAt(from).between(from.y, to.y));
      update({dragging: !done});
    },
    click(place) {
      const column = axisAt(place), isFree = !selection.has(column) && controlsOf(column).every((each) => !each.value);
      if (isFree || !isOnAxis(place)) return reveal(lineAt(place));
      select(column, null);
      update();
    },
  });
  onPointer("scatter", {
    drag(from, to, done) {
      for (const side of ["x", "y"]) {
        const column = view[side];
        select(column, column.between(column.height(from[side]), column.height(to[side])));
      }
      update({dragging: !done});
    },
    click: (place) => reveal(pointAt(place)),
  });
  new ResizeObserver(() => requestAnimationFrame(() => { fitLabels(); drawBrushes(); })).observe(byId("plots"));
}

function connectControls() {
  const offer = (list, choices) => shortened(choices.map((column) => column.label), MENU_LETTERS, letterCount)
    .forEach((text, value) => list.add(element("option", {value, title: choices[value].label}, text)));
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

  for (const [id, step] of [["previous", -1], ["next", 1]]) byId(id).onclick = () => turnTo(view.page + step);
  for (const [id, step] of [["left", -1], ["right", 1]]) {
    byId(id).onclick = () => { view.columnPage += step; drawTable(); byId("sheet").scrollLeft = 0; };
  }
  byId("clear").onclick = () => { view.axes.forEach((column) => select(column, null)); update(); };
  byId("save").onclick = save;
}

document.title = byId("title").textContent = data.title;
for (const [id, chart] of Object.entries(data.charts)) await Bokeh.embed.embed_item(chart, id);
connectPlots();
connectControls();
drawAxes();
update();
byId("plots").hidden = !data.count;
