// Excerpts of the source with remarks under their lines, as in a code review. Only the lines near a
// remark are built, so a file may be of any length.

// How many lines are shown around a remark, and how many a click on a fold adds.
const CONTEXT = 3, UNFOLDED = 100;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function button(className, onclick, ...children) {
  return Object.assign(element("button", className, ...children), { onclick });
}

function badge(verdict = "") {
  return element("span", `verdict ${verdict}`, verdict);
}

// A message, with what it quotes as code.
function prose(message) {
  return message.split("`").map((part, index) => (index % 2 ? element("code", "", part) : part));
}

function sourceLines(file, first, last, remarks) {
  const rows = [];
  for (let line = first; line <= last; line++) {
    const own = remarks.get(line) ?? [];
    const parts = [element("span", "number", line), badge(file.verdicts[line]), element("span", "code", file.text[line - 1])];
    rows.push(element("div", own.length ? "line marked" : "line", ...parts), ...own);
  }
  return rows;
}

// The lines from `first` to `last`, folded away. They unfold from the ends that touch an excerpt.
function fold(file, first, last, remarks) {
  if (last - first < CONTEXT) return sourceLines(file, first, last, remarks);
  const unfold = () => {
    const top = first === 1 ? 0 : Math.min(last, first + UNFOLDED - 1);
    const bottom = last === file.text.length && first > 1 ? last + 1 : Math.max(top + 1, last - UNFOLDED + 1);
    const rest = fold(file, top + 1, bottom - 1, remarks);
    const rows = [...sourceLines(file, first, top, remarks), ...rest, ...sourceLines(file, bottom, last, remarks)];
    made.replaceWith(...rows);
    // The button is gone, and the keyboard must not lose its place.
    const next = rest.find((row) => row.matches("button")) ?? Object.assign(rows[0], { tabIndex: -1 });
    next.focus({ preventScroll: true });
  };
  const made = button("fold", unfold, `Show lines ${first} to ${last}`);
  return [made];
}

// One file, with these ranges of lines open, and those around each remark.
function excerpt(file, remarks, ranges) {
  const around = [...remarks.keys()].map((line) => [line - CONTEXT, line + CONTEXT]);
  const rows = [];
  let next = 1;
  for (const [first, last] of [...ranges, ...around].sort((a, b) => a[0] - b[0])) {
    const [start, end] = [Math.max(first, next), Math.min(last, file.text.length)];
    if (start > end) continue;
    rows.push(fold(file, next, start - 1, remarks), sourceLines(file, start, end, remarks));
    next = end + 1;
  }
  rows.push(fold(file, next, file.text.length, remarks));
  const lines = element("div", "lines");
  rows.flat().forEach((row) => lines.append(row));
  return element("section", "excerpt", element("h3", "", file.name), lines);
}

// Each remark is { at, row }. Files come in the order of their first remarks, after the `opened` one.
function excerpts(files, remarks, opened) {
  const byFile = new Map(opened ? [[opened.file, new Map()]] : []), homeless = [];
  for (const { at, row } of remarks) {
    if (files[at.file]?.text[at.line - 1] === undefined) {
      row.append(" ", element("span", "place", at.file === null ? `in ${at.function}` : `${files[at.file].name}:${at.line}`));
      homeless.push(row);
      continue;
    }
    if (!byFile.has(at.file)) byFile.set(at.file, new Map());
    const lines = byFile.get(at.file);
    lines.set(at.line, [...(lines.get(at.line) ?? []), row]);
  }
  const sections = [...byFile].map(([index, lines]) => excerpt(files[index], lines, opened?.file === index ? [opened.range] : []));
  if (homeless.length) sections.push(element("section", "excerpt", element("h3", "", "Without source"), ...homeless));
  return sections;
}
