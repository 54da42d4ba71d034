// Everything that comes from the cell is put in as text, never as markup.
import { drawForces, drawScene } from "/page/scene.js";

const WORDS = { ASMFREE: "Ready", ASMBUSY: "Working", OBJFAIL: "Part missing", MATFAIL: "Did not mate", FAULT: "Fault", HELD: "Holding", OFFLINE: "Offline" };
const $ = (id) => document.getElementById(id);
const drawn = {};
let layout = null;
// How far the dashboard's clock was ahead of this page's, by its latest snapshots. The greatest was the least delayed.
let clockLeads = [];

function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children.filter(Boolean));
  return element;
}

// Redrawing only on a change keeps a button in place under a finger.
function whenChanged(key, data, draw) {
  const text = JSON.stringify(data);
  if (drawn[key] !== text) draw(data);
  drawn[key] = text;
}

function show(element, text) {
  element.textContent = text ?? "";
  element.hidden = !text;
}

async function call(path, options = {}) {
  // The time of sending lets the dashboard refuse a request that reaches it late.
  const sent = String(performance.now() / 1000 + Math.max(...clockLeads));
  const headers = { "X-Cellwright-Page": "1", ...(clockLeads.length && { "X-Cellwright-Sent": sent }), ...options.headers };
  try {
    const answer = await (await fetch(path, { ...options, headers })).json();
    return answer.detail ? { errors: [{ message: "the request was not understood" }] } : answer;
  } catch {
    return { errors: [{ message: "The dashboard does not answer." }] };
  }
}

// `order` is the body of the request that a click sends.
function button(label, action, order) {
  const element = make("button", "", label);
  Object.assign(element.dataset, { action }, order);
  return element;
}

function robotCard([name, robot]) {
  const state = !robot.online ? "OFFLINE" : robot.held ? "HELD" : robot.state;
  const failed = !["ASMFREE", "ASMBUSY"].includes(robot.state);
  const word = make("div", "word", WORDS[state], make("small", "", robot.state + (robot.stale ? " · STALE" : "")));
  const step = robot.step && `${robot.job}, step ${robot.step}${robot.doing ? `: ${robot.doing}` : ""}`;
  return make(
    "div", `robot ${state} ${robot.stale ? "stale" : ""}`,
    make("div", "bar", make("h3", "", name), failed && button("Reset", "reset", { job: robot.job, step: robot.step })),
    word,
    make("p", "", step || "\u00a0"),
    robot.held && make("p", "", `Holds, as ${robot.held}`),
    failed && robot.reason ? make("p", "", robot.reason) : make("p", "fault", `Last fault: ${robot.last_fault ?? "none"}`),
  );
}

function lane([name, robot]) {
  const spans = robot.timeline.map(([from, state, step], index) => {
    const [start, end] = [Math.max(from, -60), robot.timeline[index + 1]?.[0] ?? 0];
    const span = make("span", state, state === "ASMBUSY" ? `step ${step}` : WORDS[state]);
    Object.assign(span.style, { left: `${(start + 60) / 0.6}%`, width: `${(end - start) / 0.6}%` });
    return end > start && span;
  });
  return make("div", "lane", make("b", "", name), make("div", "track", ...spans));
}

function jobRow(job) {
  const title = make("div", "", job.job, make("b", "", job.outcome), job.waiting_for && make("p", "", `Waits for ${job.waiting_for}`));
  return make("div", `job bar ${job.outcome}`, title, ["queued", "running"].includes(job.outcome) && button("Cancel", "cancel", { job: job.job }));
}

function questionRow({ job, step, robots, doing, decisions }) {
  const jobGoesOn = decisions.includes("retry");
  const labels = { done: "It was done", retry: "Try it again", abandon: jobGoesOn ? "Abandon the job" : "It was not done" };
  const buttons = decisions.map((decision) => button(labels[decision], "reset", { job, step, decision }));
  return make("div", "job bar question", make("div", "", `${robots.join(" and ")}: ${doing}`, make("p", "", `${job}, step ${step}`)), ...buttons);
}

function signalRow([signal, count]) {
  return make("div", "job bar", count > 1 ? `${signal} × ${count}` : signal, button("Clear", "clear_signals", { signal }));
}

async function draw(live) {
  $("cell").textContent = document.title = live.cell;
  $("mode").textContent = [live.paused && "Paused", live.trouble].filter(Boolean).join(" · ");
  whenChanged("warnings", live.warnings, (warnings) => show($("warnings"), warnings.join("\n")));
  $("settle").hidden = !live.undecided.length;
  whenChanged("undecided", live.undecided, (steps) => $("questions").replaceChildren(...steps.map(questionRow)));
  $("pending").hidden = !Object.keys(live.signals).length;
  whenChanged("signals", live.signals, (signals) => $("signals").replaceChildren(...Object.entries(signals).map(signalRow)));
  const robots = Object.entries(live.robots);
  const cards = robots.map(([name, { forces, timeline, ...rest }]) => [name, rest]);
  whenChanged("robots", cards, () => $("robots").replaceChildren(...cards.map(robotCard)));
  whenChanged("jobs", live.jobs, (jobs) => $("jobs").replaceChildren(...(jobs.length ? jobs.toReversed().map(jobRow) : ["None yet."])));
  whenChanged("net", live.net, (version) => ($("net").firstChild.src = `/page/net.svg?${version}`));
  $("timeline").replaceChildren(...robots.map(lane));
  if (live.laid_out && layout?.epoch !== live.epoch) {
    const fetched = await call("/page/layout");
    layout = fetched.errors ? null : { ...fetched, epoch: live.epoch };
  }
  if (!layout) return;
  drawForces($("forces"), layout, live.robots);
  whenChanged("scene", [layout.epoch, live.poses], () => drawScene($("scene"), layout, live.poses));
}

async function refresh() {
  const began = performance.now();
  try {
    const live = await call("/page/live", { signal: AbortSignal.timeout(3000) });
    if (!live.errors) clockLeads = [...clockLeads.slice(-9), live.clock_s - performance.now() / 1000];
    const stale = live.errors?.[0].message ?? live.stale;
    show($("stale"), stale && `STALE. ${stale} What you see may be out of date.`);
    document.body.classList.toggle("stale", Boolean(stale));
    if (!live.errors) await draw(live);
  } finally {
    // On a slow tablet, drawing must leave time for the Stop button.
    setTimeout(refresh, Math.min(Math.max(200, 2 * (performance.now() - began)), 1000));
  }
}

document.addEventListener("click", async ({ target, detail }) => {
  if (target === $("notice")) show($("notice"), null);
  const { action, ...order } = target.dataset;
  // The second click of a double click could land on the next step's row, which has moved up meanwhile.
  if (!action || (order.decision && detail > 1)) return;
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) };
  const answer = await call(`/api/control/${action}`, options);
  show($("notice"), answer.errors && `${target.textContent} did not work: ${answer.errors[0].message}`);
});

function problem({ line, message }, className) {
  const lines = $("text").value.split("\n");
  const element = make("p", className, line ? `Line ${line}: ${message}` : message);
  element.onclick = () => {
    const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
    $("text").focus();
    $("text").setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  };
  return element;
}

$("file").onchange = async ({ target }) => {
  if (!target.files[0]) return;
  const bytes = new Uint8Array(await target.files[0].arrayBuffer());
  const marked = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]];
  const text = new TextDecoder(marked ?? "utf-8").decode(bytes);
  $("text").value = !marked && text.includes("\ufffd") ? new TextDecoder("windows-1252").decode(bytes) : text;
};

$("submit").onclick = async () => {
  $("submit").disabled = true;
  $("answer").replaceChildren(make("p", "", "Checking…"));
  const answer = await call("/api/jobs", { method: "POST", body: $("text").value });
  const said = answer.errors?.map((each) => problem(each, "error"));
  $("answer").replaceChildren(...(said ?? [make("p", "", `Queued as ${answer.job}.`), ...answer.warnings.map((each) => problem(each, ""))]));
  $("submit").disabled = false;
};

refresh();
