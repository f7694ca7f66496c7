"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

const VERDICTS = ["proved", "assumed", "unproven", "warning", "error"];

// How many findings are listed at a time.
const BATCH = 200;

const view = { matches: [], finding: null, step: -1, file: null };

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Marks one child of a list as the current one, and brings it into view.
function choose(list, index, block = "nearest") {
  list.querySelector("[aria-current]")?.removeAttribute("aria-current");
  list.children[index]?.setAttribute("aria-current", "true");
  list.children[index]?.scrollIntoView({ block, inline: "start" });
}

function placeName(at) {
  return at.file === null ? at.function : `${report.files[at.file].name}:${at.line}`;
}

function item(at, message, onclick, ...before) {
  const parts = [element("span", "place", placeName(at)), element("span", "text", message)];
  return Object.assign(element("button", "item", ...before, ...parts), { onclick });
}

function badge(verdict = "") {
  return element("span", `verdict ${verdict}`, verdict);
}

// The source

function showFile(index) {
  if (index === view.file) return;
  view.file = byId("file").value = index;
  const { text, verdicts } = report.files[index];
  const lines = document.createDocumentFragment();
  text.forEach((line, at) => {
    const parts = [element("span", "number", at + 1), badge(verdicts[at + 1])];
    lines.append(element("div", "line", ...parts, element("span", "code", line)));
  });
  byId("source").replaceChildren(text.length ? lines : " The source file could not be read.");
}

function showPlace(at) {
  if (at.file !== null) showFile(at.file);
  choose(byId("source"), at.file === null ? -1 : at.line - 1, "center");
}

// The heap

const LETTER = 7.3, LINE = 16, GAP = 56, ROW = 66;

function figure(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Puts each shape in a column to the right of all that point to it, cycles aside.
function layOut({ shapes, arrows }) {
  const order = [], seen = new Set();
  const visit = (index) => {
    if (seen.has(index)) return;
    seen.add(index);
    arrows.filter((arrow) => arrow.from === index).forEach((arrow) => visit(arrow.to));
    order.unshift(index);
  };
  shapes.forEach((_, index) => visit(index));
  const boxes = shapes.map(({ lines }) => ({
    column: 0,
    width: LETTER * Math.max(...lines.map((line) => line.length)) + 14,
    height: LINE * lines.length + 8,
  }));
  for (const index of order) {
    for (const { from, to } of arrows) {
      if (from !== index || order.indexOf(to) <= order.indexOf(from)) continue;
      boxes[to].column = Math.max(boxes[to].column, boxes[from].column + 1);
    }
  }
  for (let column = 0, x = 2; boxes.some((box) => box.column === column); column++) {
    const members = boxes.filter((box) => box.column === column);
    let y = ROW / 2;
    for (const box of members) {
      const source = arrows.find(({ from, to }) => boxes[to] === box && boxes[from].column < column);
      Object.assign(box, { x, y: Math.max(y, source ? boxes[source.from].y : 0) });
      y = box.y + ROW;
    }
    const labels = arrows.filter(({ from }) => boxes[from].column === column);
    x += Math.max(...members.map((box) => box.width));
    x += Math.max(GAP, ...labels.map(({ label }) => LETTER * label.length + 16));
  }
  return boxes;
}

function drawArrow({ from, to, label, certain }, boxes) {
  const [start, end] = [boxes[from], boxes[to]];
  const [x, forward] = [start.x + start.width, end.column > start.column];
  const [below, middle] = [end.y + end.height / 2, end.x + end.width / 2];
  const d = forward
    ? `M${x} ${start.y} C${x + GAP / 2} ${start.y} ${end.x - GAP / 2} ${end.y} ${end.x} ${end.y}`
    : `M${x} ${start.y + 8} C${x + GAP} ${start.y + ROW} ${middle} ${below + 30} ${middle} ${below}`;
  const y = start.y + (forward ? -5 : 24);
  return figure("g", {},
    figure("path", { d, class: certain ? "" : "possible", "marker-end": "url(#tip)" }),
    figure("text", { x: x + 6 + (LETTER * label.length) / 2, y, class: "label" }, label));
}

function drawHeap(heap) {
  const boxes = layOut(heap);
  const shapes = heap.shapes.map(({ kind, lines }, index) => {
    const { x, y, width, height } = boxes[index], top = y - height / 2;
    const texts = lines.map((line, at) =>
      figure("text", { x: x + width / 2, y: top + LINE * (at + 1) }, line));
    return figure("g", { class: kind }, figure("rect", { x, y: top, width, height, rx: 3 }), ...texts);
  });
  const size = { markerWidth: 8, markerHeight: 8, refX: 8, refY: 4 };
  const tip = figure("marker", { id: "tip", orient: "auto", ...size }, figure("path", { d: "M0 1L8 4L0 7Z" }));
  const width = Math.max(...boxes.map((box) => box.x + box.width)) + GAP;
  const height = Math.max(...boxes.map((box) => box.y)) + ROW;
  const arrows = heap.arrows.map((arrow) => drawArrow(arrow, boxes));
  return figure("svg", { width, height, role: "img", "aria-label": "The heap" }, tip, ...arrows, ...shapes);
}

function showHeaps(at) {
  const heaps = (report.files[at.file]?.heaps[at.line] ?? []).filter((heap) => heap.shapes.length);
  const menu = byId("shape");
  byId("heap").hidden = heaps.length === 0;
  menu.hidden = heaps.length < 2;
  menu.replaceChildren(...heaps.map((_, index) => new Option(`fault ${index + 1}`, index)));
  menu.onchange = () => byId("drawing").replaceChildren(drawHeap(heaps[menu.value]));
  if (heaps.length) menu.onchange();
}

// One finding

function showStep(step) {
  const path = view.finding?.path ?? [];
  if (step < 0 || step >= path.length) return;
  view.step = step;
  byId("position").textContent = `step ${step + 1} of ${path.length}`;
  choose(byId("path"), step);
  showPlace(path[step].at);
}

function showFinding(index) {
  const finding = view.matches[index];
  const { at, verdict, message, rule, related, path } = finding;
  Object.assign(view, { finding, step: -1 });
  choose(byId("findings"), index);
  byId("detail").hidden = false;
  byId("message").replaceChildren(badge(verdict), `${message} [${rule}]`);
  const notes = [{ at, message: `in ${at.function}` }, ...related];
  byId("related").replaceChildren(...notes.map((note) => item(note.at, note.message, () => showPlace(note.at))));
  byId("stepper").hidden = path.length === 0;
  byId("position").textContent = path.length === 1 ? "1 step" : `${path.length} steps`;
  byId("path").replaceChildren(...path.map((note, step) => item(note.at, note.message, () => showStep(step))));
  showHeaps(at);
  showPlace(at);
}

// The list

function listMore() {
  const list = byId("findings"), first = list.children.length;
  view.matches.slice(first, first + BATCH).forEach(({ at, message, verdict }, offset) => {
    list.append(item(at, message, () => showFinding(first + offset), badge(verdict)));
  });
  byId("more").hidden = list.children.length === view.matches.length;
}

function filter() {
  const wanted = byId("search").value.toLowerCase();
  const passes = (finding, key) => ["", finding[key]].includes(byId(key).value);
  const words = ({ at, message, rule }) => `${placeName(at)} ${at.function} ${message} ${rule}`;
  view.matches = report.findings.filter((finding) =>
    passes(finding, "verdict") && passes(finding, "rule") && words(finding).toLowerCase().includes(wanted));
  const total = report.findings.length;
  byId("count").textContent = total ? `${view.matches.length} of ${total} shown` : "No findings.";
  byId("findings").replaceChildren();
  listMore();
}

function start() {
  byId("summary").textContent = report.summary;
  byId("about").open = report.notices.length > 0;
  const remarks = [...report.notices, ...report.assumptions.map((text) => `assuming ${text}`)];
  remarks.forEach((text) => byId("assumptions").append(element("li", "", text)));
  report.files.forEach(({ name }, index) => byId("file").append(new Option(name, index)));
  for (const key of ["verdict", "rule"]) {
    const values = [...new Set(report.findings.map((finding) => finding[key]))].sort();
    byId(key).append(...values.map((value) => new Option(value)));
  }
  // A leak's check is at its allocation, but the line that loses the block should be marked too.
  for (const { at, verdict } of report.findings.filter(({ at }) => at.file !== null)) {
    const { verdicts } = report.files[at.file];
    if (VERDICTS.indexOf(verdict) > VERDICTS.indexOf(verdicts[at.line])) verdicts[at.line] = verdict;
  }
  byId("filters").oninput = filter;
  byId("more").onclick = listMore;
  byId("file").onchange = () => showFile(Number(byId("file").value));
  byId("previous").onclick = () => showStep(view.step - 1);
  byId("next").onclick = () => showStep(view.step + 1);
  document.onkeydown = ({ key, target }) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (move && !target.matches("input, select, #source")) showStep(view.step + move);
  };
  filter();
  if (view.matches.length) showFinding(0);
  else if (report.files.length) showFile(0);
}

start();
