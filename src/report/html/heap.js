// The drawing of a heap.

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
