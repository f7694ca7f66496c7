// The list of findings, the overview by file and function, and the keys that move through them.

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

const VERDICTS = ["error", "warning", "unproven", "assumed", "proved"];

// How many entries of a list, and how many checks of an entry, are built at a time.
const BATCH = 200;
// So many lines of a function are shown before the rest is folded.
const LONGEST_FUNCTION = 400;
// More notices or files than these start out folded.
const FEW = 5;

const entries = [...report.findings, ...report.gaps];
const checksOf = (entry) => entry.checks ?? [entry, ...entry.repeats];
const view = { matches: [], steps: [], step: -1 };

function placeName(at) {
  return at.file === null ? at.function : `${report.files[at.file].name}:${at.line}`;
}

function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function remark(at, kind, ...children) {
  return { at, row: element("div", `remark ${kind}`, ...children) };
}

function checkRemark({ at, verdict, message, rule }) {
  return remark(at, `of-${verdict}`, badge(verdict), ...prose(message), " ", element("span", "place", rule));
}

// Fills the main pane. The steps, if there are any, are rows among the remarks.
function show(title, about, body, steps = []) {
  byId("title").replaceChildren(...title);
  byId("about").replaceChildren(...about);
  byId("body").replaceChildren(...body);
  byId("body").scrollTop = 0;
  Object.assign(view, { steps, step: -1 });
  byId("stepper").hidden = steps.length === 0;
  byId("position").textContent = counted(steps.length, "step");
}

function showStep(step) {
  if (!view.steps[step]) return;
  view.steps[view.step]?.removeAttribute("aria-current");
  view.step = step;
  view.steps[step].setAttribute("aria-current", "step");
  view.steps[step].scrollIntoView({ block: "center" });
  byId("position").textContent = `step ${step + 1} of ${view.steps.length}: ${view.steps[step].lastChild.textContent}`;
}

function showFault(fault) {
  const steps = fault.path.map(({ at, message }, index) =>
    remark(at, "step", element("span", "ordinal", index + 1), element("span", "", ...prose(message))));
  const notes = fault.related.map(({ at, message }) => remark(at, "note", ...prose(message)));
  const own = checkRemark(fault);
  const body = excerpts(report.files, [...steps, ...notes, own, ...fault.repeats.map(checkRemark)]);
  if (fault.heap?.shapes.length) {
    body.push(element("section", "excerpt", element("h3", "", "The heap at the fault"), drawHeap(fault.heap)));
  }
  const repeats = fault.repeats.length ? `, and ${counted(fault.repeats.length, "other place")} for the same reason` : "";
  const about = element("p", "place", `${fault.rule} in ${fault.at.function}, at ${placeName(fault.at)}${repeats}`);
  show([badge(fault.verdict), ...prose(fault.message)], [about], body, steps.map((step) => step.row));
  own.row.scrollIntoView({ block: "center" });
}

function showGap(gap, first = 0) {
  const body = excerpts(report.files, gap.checks.slice(first, first + BATCH).map(checkRemark));
  const about = [["Cause: ", gap.cause], ["Help: ", gap.advice]].map(([label, text]) =>
    element("p", "", element("b", "", label), ...prose(text)));
  if (gap.checks.length > BATCH) {
    const last = Math.min(first + BATCH, gap.checks.length);
    const turn = () => {
      showGap(gap, last % gap.checks.length);
      byId("about").querySelector("button").focus();
    };
    const label = last < gap.checks.length ? "Show the next" : "Show the first";
    about.push(element("p", "", `Checks ${first + 1} to ${last} of ${gap.checks.length} `, button("", turn, label)));
  }
  show([badge(gap.verdict), ...prose(gap.message)], about, body);
}

// The overview

function showFunction({ at, worst }) {
  const isInside = (check) => check.at.file === at.file && check.at.function === at.function;
  const remarks = entries.flatMap(checksOf).filter(isInside).slice(0, 5 * BATCH).map(checkRemark);
  const later = report.functions.filter((other) => other.at.file === at.file && other.at.line > at.line);
  const end = later.reduce((least, other) => Math.min(least, other.at.line - 1), at.line + LONGEST_FUNCTION);
  const opened = at.file === null ? null : { file: at.file, range: [at.line, end] };
  const back = button("", () => showOverview(true), "Back to the overview");
  show([badge(worst), element("code", "", at.function)], [element("p", "", back)], excerpts(report.files, remarks, opened));
  back.focus();
}

function countCells(functions) {
  const total = (verdict) => functions.reduce((sum, { counts }) => sum + counts[verdict], 0);
  return VERDICTS.map((verdict) => element("td", total(verdict) ? verdict : "place", total(verdict)));
}

function functionRow(each) {
  const name = element("th", "function", button("link", () => showFunction(each), each.at.function));
  return element("tr", "", name, element("td", "", badge(each.worst)), ...countCells([each]));
}

// The worst first, and among those the ones with the most findings.
function byNeed(a, b) {
  const open = ({ counts }) => counts.error + counts.warning + counts.unproven;
  return VERDICTS.indexOf(a.worst) - VERDICTS.indexOf(b.worst) || open(b) - open(a);
}

// A file's row. Those of its functions are built when it is opened.
function fileRows(name, functions, isOpen) {
  const toggle = () => {
    const opens = opener.ariaExpanded !== "true";
    opener.ariaExpanded = opens;
    while (rows.children.length > 1) rows.lastChild.remove();
    if (opens) listFrom(0);
  };
  const listFrom = (first) => {
    rows.append(...functions.slice(first, first + BATCH).map(functionRow));
    const left = functions.length - first - BATCH;
    const onward = () => {
      const last = more.previousSibling;
      more.remove();
      listFrom(first + BATCH);
      last.nextSibling.querySelector("button").focus();
    };
    const more = element("tr", "", element("th", "function", button("link", onward, `Show more of the other ${left}`)));
    if (left > 0) rows.append(more);
  };
  const opener = Object.assign(button("link file", toggle, name), { ariaExpanded: false });
  const safe = functions.filter(({ worst }) => worst === "proved" || worst === "assumed").length;
  const cells = [element("th", "", opener), element("td", "", `${safe} of ${functions.length} safe`), ...countCells(functions)];
  const rows = element("tbody", "", element("tr", "total", ...cells));
  if (isOpen) toggle();
  return rows;
}

function disclosure(summary, lines) {
  const items = lines.map((line) => element("li", "", ...prose(line)));
  return element("details", "", element("summary", "", summary), element("ul", "", ...items));
}

function showOverview(takesFocus) {
  const wanted = byId("search").value.toLowerCase(), byFile = new Map();
  for (const each of [...report.functions].sort(byNeed)) {
    const name = report.files[each.at.file]?.name ?? "without source";
    if (!`${name} ${each.at.function}`.toLowerCase().includes(wanted)) continue;
    if (!byFile.has(name)) byFile.set(name, []);
    byFile.get(name).push(each);
  }
  const head = element("tr", "", ...["file or function", "standing", ...VERDICTS].map((text) => element("th", "", text)));
  const isOpen = byFile.size === 1 || (wanted !== "" && byFile.size <= FEW);
  const files = [...byFile].map(([name, functions]) => fileRows(name, functions, isOpen));
  const remarks = [
    ...report.next.map((text) => ["Next: ", text]),
    ...(report.assumptions.length ? [["Assuming: ", report.assumptions.join("; ")]] : []),
  ].map(([label, text]) => element("p", "", element("b", "", label), ...prose(text)));
  const notices = report.notices.length ? [disclosure(counted(report.notices.length, "notice"), report.notices)] : [];
  notices.forEach((list) => (list.open = report.notices.length <= FEW));
  const structs = report.structs.map(([name, ...facts]) => disclosure(`What the library keeps true of ${name}`, facts));
  choose(byId("overview"));
  show(["Overview"], [...remarks, ...notices, ...structs], [element("table", "", element("thead", "", head), ...files)]);
  if (takesFocus) byId("body").querySelector("button")?.focus();
}

// The list

// Marks what the main pane shows. Of the list, only that entry is a stop for the tab key.
function choose(item) {
  document.querySelector("nav [aria-current]")?.removeAttribute("aria-current");
  item.setAttribute("aria-current", "true");
  if (item.parentNode !== byId("list")) return;
  for (const other of byId("list").querySelectorAll("[tabindex='0']")) other.tabIndex = -1;
  item.tabIndex = 0;
}

function listMore() {
  const list = byId("list");
  for (const entry of view.matches.slice(list.children.length, list.children.length + BATCH)) {
    const open = () => {
      choose(item);
      (entry.checks ? showGap : showFault)(entry);
    };
    const repeats = entry.repeats?.length ? ` and ${counted(entry.repeats.length, "more place")}` : "";
    const place = element("span", "place", placeName(entry.at) + repeats);
    const item = button("item", open, badge(entry.verdict), place, element("span", "text", ...prose(entry.message)));
    item.tabIndex = list.children.length ? -1 : 0;
    list.append(item);
  }
  byId("more").hidden = list.children.length === view.matches.length;
}

function move(distance) {
  const items = byId("list").children, current = [...items].findIndex((item) => item.ariaCurrent);
  if (current + distance >= items.length) listMore();
  items[current + distance]?.click();
  items[current + distance]?.focus();
}

function filter() {
  const [wanted, verdict, rule] = ["search", "verdict", "rule"].map((id) => byId(id).value.toLowerCase());
  const fits = (check) => ["", check.verdict].includes(verdict) && ["", check.rule].includes(rule);
  const names = ({ at, message }) => `${placeName(at)} ${at.function} ${message}`.toLowerCase().includes(wanted);
  view.matches = entries.filter((entry) => checksOf(entry).some((check) => fits(check) && (names(check) || names(entry))));
  byId("count").textContent = entries.length ? `${view.matches.length} of ${counted(entries.length, "root cause")}` : "No findings.";
  byId("list").replaceChildren();
  listMore();
  if (byId("overview").ariaCurrent) showOverview(false);
}

function onKey(event) {
  const { key, target } = event;
  if (event.altKey || event.ctrlKey || event.metaKey || target.matches("select")) return;
  const inList = target.closest("nav") !== null;
  const actions = target.matches("input") ? { ArrowDown: () => move(1) } : {
    j: () => move(1),
    k: () => move(-1),
    o: () => showOverview(true),
    "/": () => byId("search").focus(),
    ...(inList && { ArrowDown: () => move(1), ArrowUp: () => move(-1) }),
    ...(view.steps.length && { ArrowRight: () => showStep(view.step + 1), ArrowLeft: () => showStep(view.step - 1) }),
  };
  if (!Object.hasOwn(actions, key)) return;
  event.preventDefault();
  actions[key]();
}

function start() {
  byId("summary").textContent = report.summary;
  byId("safety").textContent = report.safety;
  for (const key of ["verdict", "rule"]) {
    const values = new Set(entries.flatMap(checksOf).map((check) => check[key]));
    byId(key).append(...[...values].sort().map((value) => new Option(value)));
  }
  byId("filters").oninput = filter;
  byId("overview").onclick = () => showOverview(false);
  byId("more").onclick = listMore;
  byId("previous").onclick = () => showStep(view.step - 1);
  byId("next").onclick = () => showStep(view.step + 1);
  document.onkeydown = onKey;
  filter();
  showOverview(false);
}

start();
