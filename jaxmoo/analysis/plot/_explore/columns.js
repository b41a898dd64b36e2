// The front's columns, and what the person has chosen of them.

const PAGE_COLUMNS = 50, FIRST_AXES = 8, CELL_LETTERS = 120;

const data = JSON.parse(document.getElementById("data").textContent);
const everyRow = Array.from({length: data.count}, (_, row) => row);
const letterCount = (text) => [...text].length;

class Column {
  #parsed; #displayed; #briefOptions;  // on first use, since a network has thousands of columns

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
    const digits = Math.ceil(Math.log10(Math.abs(value) / (share * this.span))) || 0;  // a tiny span gives 0 / 0
    return Number(value.toPrecision(Math.min(Math.max(digits, least), 17)));
  }

  shown(row) {
    const text = this.parsed.texts[row], value = this.values[row];
    if (this.options) return (this.#briefOptions ??= shortened(this.options, CELL_LETTERS, letterCount))[value];
    if (!Number.isFinite(value) || /^-?\d+$/.test(text)) return text;
    return brief(this.rounded(value, 1e-4, Math.abs(value) < 1e5 ? 5 : 7));
  }

  // A value that the table shows as a limit meets that limit, whichever way it was rounded.
  isWithin(row, [from, to]) {
    const value = this.values[row];
    if (this.options) return value === from;
    const shown = (this.#displayed ??= everyRow.map((each) => Number(this.shown(each) || NaN)))[row];
    return (value >= from || shown === from) && (value <= to || shown === to);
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

  get isWhole() { return this.values.filter(Number.isFinite).every(Number.isInteger); }

  optionLabels(options, room, width) {
    return shortened(options.map((i) => this.options[i].replace(/\s+/g, " ")), room, width);
  }

  // The values to mark on its axis, with labels of at most `room` pixels for options.
  ticks(room, width) {
    const all = [...new Set(this.values)].filter(Number.isFinite).sort((a, b) => a - b);
    if (this.options) {
      const shown = all.filter((i) => i % Math.ceil(all.length / 14) === 0);
      return this.optionLabels(shown, room, width).map((label, i) => [shown[i], label]);
    }
    const values = this.#spaced(all) ? all : [0, 0.25, 0.5, 0.75, 1].map((height) => this.valueAt(height));
    const whole = this.isWhole;
    return values.map((value) => whole ? Math.round(value) : value)
      .map((value) => [value, brief(whole ? value : this.rounded(value, 1e-2, 3))]);
  }

  // Whether each of these sorted values has room for a label of its own.
  #spaced(values) {
    return values.length < 9 && values.every((each, i) => !i || each - values[i - 1] > this.span / 16);
  }
}

const saved = data.columns.map((given) => new Column(given));  // in the order of the CSV file
const number = new Column({name: "design", role: "row", numbers: everyRow.join(",")});
const objectives = saved.filter((column) => column.isObjective);
const [variables, outputs] = ["variable", "output"].map((role) => saved.filter((column) => column.role === role));
const others = variables.length > PAGE_COLUMNS ? [...outputs, ...variables] : [...variables, ...outputs];
const columns = [...objectives, ...others, number];
const numeric = columns.filter((column) => !column.options);

const selection = new Map();  // from a column to its intervals
const view = {
  axes: columns.slice(0, -1).slice(0, Math.max(FIRST_AXES, objectives.length)),
  x: numeric[objectives.length > 1 ? 0 : 1],
  y: numeric[objectives.length > 1 ? 1 : 0],
  sortBy: number, descending: false, page: 0, columnPage: 0, picked: null,
};
let kept = everyRow;  // the selected rows, in the table's order

function keptRows() {
  const limits = [...selection];
  const passes = (row) => limits.every(([column, intervals]) => intervals.some((ends) => column.isWithin(row, ends)));
  const {values} = view.sortBy, sign = view.descending ? -1 : 1;
  const missingLast = (a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]);
  return everyRow.filter(passes).sort((a, b) => missingLast(a, b) || sign * (values[a] - values[b]) || a - b);
}
