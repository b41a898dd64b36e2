// Numbers and the user's text, as labels that fit their room.

function brief(number) {
  const size = Math.abs(number), text = String(number), power = number.toExponential();
  return size && (size < 1e-3 || size >= 1e7) && power.length < text.length ? power : text;
}

const pen = document.createElement("canvas").getContext("2d");

// A function that gives a text's width in pixels.
function ruler(font) {
  const widths = new Map();
  const measure = (letter) => widths.set(letter, Object.assign(pen, {font}).measureText(letter).width).get(letter);
  return (text) => [...text].reduce((sum, letter) => sum + (widths.get(letter) ?? measure(letter)), 0);
}

// As many round numbers between two ends as `fit` allows, given their labels and the step between them.
function roundNumbers(from, to, whole, fit) {
  const least = Math.max(Math.floor(Math.log10(to - from)) - 1, whole ? 0 : -Infinity);
  for (const power of [least, least + 1, least + 2]) {
    for (const digit of [1, 2, 5]) {
      const step = digit * 10 ** power, first = Math.ceil(from / step);
      const count = Math.min(Math.floor(to / step) - first + 1, 100);
      const numbers = [...new Set(Array.from({length: count}, (_, i) => Number(`${digit * (first + i)}e${power}`)))];
      if (numbers.length && fit(numbers.map(brief), step)) return numbers;
    }
  }
  return [];
}

// For each list of letters, the places at which it parts from the others that began like it.
function forks(spellings) {
  const found = spellings.map(() => []), groups = [[[...spellings.keys()], 0]];
  while (groups.length) {
    const [group, place] = groups.pop(), parts = new Map();
    for (const i of group) {
      const letter = spellings[i][place];
      (parts.get(letter) ?? parts.set(letter, []).get(letter)).push(i);
    }
    if (parts.size > 1) group.forEach((i) => found[i].push(place));
    for (const [letter, part] of parts) if (letter && part.length > 1) groups.push([part, place + 1]);
  }
  return found;
}

// Labels for texts that must be told apart. One that is too wide keeps the words in which it differs from the others,
// then its last word if that is a unit, and then its beginning.
function shortened(texts, room, width) {
  if (texts.every((text) => width(text) <= room)) return texts;
  const spellings = texts.map((text) => [...text]);
  const cut = (letters, places, room) => {
    const wordAt = (place) => {
      let [from, to] = [place, place + 1];
      while (from > Math.max(place - 4, 0) && /[\p{L}\p{N}]/u.test(letters[from - 1])) from--;
      while (to < place + 8 && /[\p{L}\p{N}]/u.test(letters[to] ?? "")) to++;
      return Array.from({length: to - from}, (_, i) => from + i);
    };
    const unit = [...letters.slice(-14).join("").match(/[([][^([]*[)\]]$/)?.[0] ?? ""];
    const wanted = [...places, ...places.flatMap(wordAt), ...unit.map((_, i) => letters.length - 1 - i)];
    const held = new Set(), gap = (i) => i >= 0 && i < letters.length && !held.has(i) ? 1 : 0;
    let used = width("…");
    for (const i of [...wanted, ...letters.keys()].filter((i) => i < letters.length)) {
      if (held.has(i)) continue;
      used += width(letters[i]) + (gap(i - 1) + gap(i + 1) - 1) * width("…");
      if (used > room) break;
      held.add(i);
    }
    const isLoneSpace = (i) => letters[i] === " " && !gap(i - 1) && !gap(i + 1);
    return letters.map((letter, i) => held.has(i) || isLoneSpace(i) ? letter : gap(i - 1) ? "" : "…").join("");
  };
  const places = forks(spellings), counts = new Map();
  const label = (i, room) => width(texts[i]) <= room ? texts[i] : cut(spellings[i], places[i], room);
  const labels = texts.map((_, i) => label(i, room));
  for (const each of labels) counts.set(each, (counts.get(each) ?? 0) + 1);
  return labels.map((each, i) => counts.get(each) > 1 ? `${label(i, room - width(` #${i + 1}`))} #${i + 1}` : each);
}
