// The table of jobs, and the plots of one of them. Users' text reaches the page only through textContent.
const $ = (id) => document.getElementById(id);
const setup = JSON.parse($("setup").textContent);

const POLL_MILLISECONDS = 1000;
const MOST_ROWS = 1000; // A browser is slow to lay out more.
const MOST_TAG_COLUMNS = 4;
const URGENCY = "running failed interrupted queued stopped cancelled converged beyond_cutoff optimal done".split(" ");
const TOTALS = { stopped: "stopped short", beyond_cutoff: "beyond cutoff" };
const collator = new Intl.Collator(undefined, { numeric: true });

const jobs = new Map();
const view = { kind: "", sort: "state", descending: false, chosen: "" };
let known = { edition: "", since: 0 };
let columns = [], listed = [], plotted = "", drawn = "", plots = null;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function paint(target, kind) {
  target.className = kind;
  target.style.setProperty("--colour", setup.colours[kind] ?? "#222");
  return target;
}

// The columns

function textColumn(key, title) {
  return { key, title, style: key, text: (job) => job.text[key], value: (job) => job.text[key] || undefined };
}

function numberColumn(key, title) {
  return { ...textColumn(key, title), style: `${key} number`, value: (job) => job.values[key] };
}

function tagColumn(tag) {
  const text = (job) => job.tags.get(tag) ?? "";
  const value = (job) => (text(job).trim() && Number.isFinite(Number(text(job))) ? Number(text(job)) : job.tags.get(tag));
  return { key: `tag ${tag}`, title: tag, style: "tag", tag, text, value };
}

function tagList(job, skipped = []) {
  return [...job.tags].filter(([key]) => !skipped.includes(key)).map(([key, value]) => `${key}=${value}`);
}

/** The commonest tags get a column each, so that a sweep can be sorted by them. */
function neededColumns() {
  const counts = new Map(), all = [...jobs.values()];
  for (const job of all) for (const key of job.tags.keys()) counts.set(key, (counts.get(key) ?? 0) + 1);
  const common = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, MOST_TAG_COLUMNS);
  const tags = [...counts.keys()].filter((key) => common.includes(key));
  const others = (job) => tagList(job, tags).join(", ");
  return [
    { ...textColumn("job", "Job"), value: (job) => job.values.job },
    textColumn("name", "Name"),
    { ...textColumn("state", "State"), value: (job) => URGENCY.indexOf(job.kind) },
    ...tags.map(tagColumn),
    counts.size > tags.length && { key: "tags", title: "Other tags", style: "", text: others, value: others },
    all.some((job) => job.values.priority) && numberColumn("priority", "Priority"),
    numberColumn("gap", "Gap"),
    numberColumn("cost", "Cost"),
    numberColumn("lower_bound", "Lower bound"),
    numberColumn("seconds", "Time"),
    numberColumn("memory", "Memory"),
    textColumn("remark", "Workers, or what holds it up"),
  ].filter(Boolean);
}

// Filtering and sorting

/** Every term must match. `key=value` asks for exactly that tag, and quotes hold a term with spaces together. */
function matcher() {
  const terms = [...$("filter").value.toLowerCase().matchAll(/"((?:[^"]|"")*)"?|\S+/g)];
  const wanted = terms.map(([whole, quoted]) => quoted?.replaceAll('""', '"') ?? whole);
  const has = (job, term) => (/^[^=]+=./s.test(term) && job.pairs.includes(term)) || matchesWords(job, term);
  return (job) => wanted.every((term) => has(job, term));
}

function matchesWords(job, term) {
  return job.words.includes(term) || (!/=./s.test(term) && job.pairs.some((pair) => pair.includes(term)));
}

/** Empty cells come last. Among equals, queued jobs are in the order in which they will start, and others newest first. */
function comparison() {
  const { value } = columns.find((column) => column.key === view.sort) ?? columns[0];
  return (one, other) => {
    const [a, b] = [value(one), value(other)];
    const isNumber = (each) => typeof each === "number";
    const order = isNumber(a) && isNumber(b) ? a - b : isNumber(b) - isNumber(a) || collator.compare(a, b);
    const [early, late] = [one, other].map((job) => (job.kind === "queued" ? job.values.job : -job.values.job));
    const urgent = view.sort === "state" && one.kind === "queued" ? other.values.priority - one.values.priority : 0;
    return (a === undefined) - (b === undefined) || (view.descending ? -order : order) || urgent || early - late;
  };
}

// Drawing

function drawTotals(matching) {
  const counts = Object.keys(setup.colours).map((kind) => [kind, matching.filter((job) => job.kind === kind).length]);
  if (!$("totals").children.length) {
    for (const kind of ["", ...Object.keys(setup.colours)]) {
      const onclick = () => change({ kind: view.kind === kind ? "" : kind });
      const words = ` ${TOTALS[kind] ?? (kind || "in all")}`;
      $("totals").append(paint(element("button", { onclick }, element("b"), words), kind));
    }
  }
  [["", matching.length], ...counts].forEach(([kind, count], place) => {
    const button = $("totals").children[place];
    button.hidden = !count && kind !== "" && kind !== view.kind;
    button.ariaPressed = kind === view.kind;
    button.firstChild.textContent = count.toLocaleString("en");
  });
  const parts = counts.filter(([, count]) => count);
  $("bar").replaceChildren(...parts.map(([kind, count]) => paint(element("div", { style: `flex: ${count}` }), kind)));
}

function drawHead() {
  const needed = neededColumns(), head = $("jobs").tHead.rows[0];
  if (JSON.stringify(needed) !== JSON.stringify(columns)) {
    columns = needed;
    for (const job of jobs.values()) Object.assign(job, { row: null, isStale: true });
    head.replaceChildren(...columns.map(({ key, title, style }) => {
      const onclick = () => change({ sort: key, descending: view.sort === key && !view.descending });
      return element("th", { className: style, onclick }, element("button", { textContent: title, title }));
    }));
  }
  const direction = view.descending ? "descending" : "ascending";
  columns.forEach(({ key }, place) => (head.cells[place].ariaSort = key === view.sort ? direction : null));
}

/** A row is changed in place, so that a click or a selection of text survives an update. */
function rowOf(job) {
  job.row ??= element("tr", { onclick: () => change({ chosen: view.chosen === job.id ? "" : job.id }) },
    ...columns.map(({ style, tag }) => {
      const onclick = tag === undefined ? null : (event) => filterBy(event, `${tag}=${jobs.get(job.id).tags.get(tag)}`);
      return element("td", { className: style }, element("span", { onclick }));
    }));
  if (job.isStale) {
    columns.forEach((column, place) => {
      const cell = job.row.cells[place], text = column.text(job);
      if (cell.title !== text) cell.title = cell.firstChild.textContent = text;
    });
    paint(job.row, job.kind);
    job.isStale = false;
  }
  job.row.ariaSelected = job.id === plotted;
  return job.row;
}

function drawRows() {
  const rows = listed.slice(0, MOST_ROWS).map(rowOf), body = $("jobs").tBodies[0], wanted = new Set(rows);
  for (const row of [...body.rows]) if (!wanted.has(row)) row.remove();
  let next = body.firstChild;
  for (const row of rows) row === next ? (next = next.nextSibling) : body.insertBefore(row, next);
  const more = `${(listed.length - rows.length).toLocaleString("en")} more jobs follow. Sort or filter to see them.`;
  $("notice").textContent = rows.length ? more : jobs.size ? "No job matches." : "No job has run on this cluster yet.";
  $("notice").hidden = rows.length > 0 && rows.length === listed.length;
  $("matches").textContent = listed.length < jobs.size ? `${listed.length} of ${jobs.size} jobs` : "";
}

function drawDetails({ job: id, checkpoint, curves }) {
  const job = jobs.get(id), { text } = job;
  $("heading").textContent = `${id} · ${text.name}`;
  $("facts").textContent = [
    text.state,
    text.remark,
    ...tagList(job),
    job.values.iterations && `${text.iterations} SDP steps`,
    checkpoint && `checkpoint ${checkpoint}`,
  ].filter(Boolean).join(" · ");
  $("plots").classList.toggle("empty", !curves.seconds.length);
  if (!plots || drawn === JSON.stringify(curves)) return;
  drawn = JSON.stringify(curves);
  const hasResiduals = curves.residual.some((value) => value !== null);
  plots.get_model_by_name("Residual").visible = hasResiduals;
  plots.get_model_by_name("Arcs left").visible = !hasResiduals;
  for (const model of plots.all_models) if (model.name === "of the relaxation") model.visible = hasResiduals;
  const numbers = Object.entries(curves).map(([name, values]) => [name, values.map((value) => value ?? NaN)]);
  plots.get_model_by_name("points").data = Object.fromEntries(numbers);
}

/** Until a job is chosen, the plots follow a running job to its end, and then the next one. */
function jobToPlot() {
  if (jobs.has(view.chosen)) return view.chosen;
  const current = listed.find((job) => job.id === plotted), running = listed.find((job) => job.kind === "running");
  return (current?.kind === "running" ? current : running ?? current ?? listed[0])?.id ?? "";
}

function draw() {
  const matching = [...jobs.values()].filter(matcher()), before = plotted;
  drawTotals(matching);
  drawHead();
  listed = matching.filter((job) => !view.kind || job.kind === view.kind).sort(comparison());
  plotted = jobToPlot();
  drawRows();
  $("details").style.visibility = plotted ? "" : "hidden";
  if (plotted && plotted !== before) update();
}

// What the user does

function change(changes) {
  Object.assign(view, changes);
  const shared = Object.entries({ ...view, filter: $("filter").value }).filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(shared)}`);
  draw();
}

function filterBy(event, pair) {
  event.stopPropagation();
  const term = /[\s"]/.test(pair) ? `"${pair.replaceAll('"', '""')}"` : pair;
  if (!` ${$("filter").value} `.includes(` ${term} `)) $("filter").value = `${$("filter").value} ${term}`.trim();
  change({});
}

function step(event) {
  const direction = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  const job = listed[listed.findIndex((each) => each.id === plotted) + direction];
  if (!job) return;
  event.preventDefault();
  change({ chosen: job.id });
  job.row?.scrollIntoView({ block: "nearest" });
}

// What the scheduler reports

function take(row) {
  const { job: id, name, state, remark } = row.text;
  const job = { ...row, id, tags: new Map(row.tags), row: jobs.get(id)?.row, isStale: true };
  job.pairs = tagList(job).map((pair) => pair.toLowerCase());
  job.words = [id, name, state, row.state, row.kind, remark].join("\n").toLowerCase();
  jobs.set(id, job);
}

async function fetchChanges() {
  let changes;
  try {
    const address = `pierra/changes?${new URLSearchParams({ ...known, job: plotted })}`;
    changes = await (await fetch(address, { signal: AbortSignal.timeout(15000) })).json();
  } catch {
    $("lost").hidden = false;
    return;
  }
  $("lost").hidden = true;
  const isNew = changes.edition !== known.edition;
  if (isNew) jobs.clear();
  known = { edition: changes.edition, since: changes.since };
  changes.jobs.forEach(take);
  if (isNew || changes.jobs.length) draw();
  if (changes.plotted?.job === plotted) drawDetails(changes.plotted);
}

/** Requests go one after another, so that an older answer never replaces a newer one. */
let requests = Promise.resolve();
function update() {
  return (requests = requests.then(fetchChanges).catch(console.error));
}

async function poll() {
  if (!document.hidden) await update();
  setTimeout(poll, POLL_MILLISECONDS);
}

document.title = "Dask: Pierra";
const asked = new URLSearchParams(location.hash.slice(1));
for (const key of Object.keys(view)) view[key] = asked.get(key) ?? view[key];
$("filter").value = asked.get("filter") ?? "";
$("filter").oninput = () => change({});
document.onkeydown = step;
poll();
Bokeh.set_log_level("error"); // It warns of each plot that is still empty.
await Bokeh.embed.embed_item(setup.plots, "plots");
plots = Bokeh.documents[0];
update();
