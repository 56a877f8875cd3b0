// Shows the state that the server sends, and tells it when a cue was drawn. All names are set as text.

const ROW = 34; // pixels per electrode, as in page.css
const ADVICE = {
  flat: "A flat electrode is unplugged or switched off.",
  railed: "A railed one has no contact: part the hair, add gel or water, and check the reference.",
  humming: "A humming one picks up the mains: improve its contact, and move away from cables and chargers.",
};
const $ = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;
const send = (name, values = {}) =>
  fetch(name, { method: "POST", body: JSON.stringify(values), keepalive: true }).catch(() => {});

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

let state = null;
let offset = 0; // the server's clock less ours, in seconds
let reported = 0; // the number of the last cue that was drawn
let delays = [];
const serverTime = () => performance.now() / 1000 + offset;

async function setClock() {
  let quickest = Infinity;
  for (let attempt = 0; attempt < 8; attempt++) {
    const asked = performance.now();
    const time = Number(await (await fetch("clock")).text());
    const took = performance.now() - asked;
    if (took < quickest) [quickest, offset] = [took, time - (asked + took / 2) / 1000];
  }
}

// A task that is posted from a frame's callback runs once that frame has been painted.
const afterPaint = (then) => requestAnimationFrame(() => setTimeout(then));

function showState(next) {
  if (!state) build(next);
  const stepped = next.step !== state?.step;
  state = next;
  const { step, trained, feedback } = state;
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== step;
  for (const button of document.querySelectorAll("nav button")) button.ariaCurrent = button.dataset.step === step;
  document.querySelector('nav [data-step="feedback"]').disabled = !trained;
  const waiting = state.training && step !== "train" ? "The decoder is being trained." : "";
  $("message").textContent = state.message || (state.lost ? "There is no signal. Waiting for it to come back." : waiting);

  const complete = state.recorded >= state.wanted;
  $("recorded").textContent = `${state.recorded} of ${state.wanted} trials are recorded.`;
  $("record").textContent = state.recorded ? "Go on" : "Start";
  $("record").hidden = complete;
  $("toTrain").hidden = $("more").hidden = !complete;
  $("record").disabled = $("play").disabled = state.lost || state.training;

  $("progress").textContent = state.training ? "Training…" : state.canTrain ? "" : "Record five cues of each class first.";
  $("fit").textContent = trained ? "Train again on all trials" : "Train";
  $("fit").className = trained ? "" : "main";
  $("fit").disabled = state.training || !state.canTrain;
  $("outcome").hidden = $("toFeedback").hidden = !trained || state.training;
  if (trained) {
    $("score").textContent = percent(trained.accuracy);
    $("how").textContent = `of ${trained.n_trials} trials correct ${trained.how}; guessing gives ${percent(trained.chance)}.`;
    showVerdict($("verdict"), trained.verdict, trained.at_chance || trained.rests_on_eyes);
    $("notes").replaceChildren(...trained.notes.map((note) => element("li", note)));
  }
  $("hits").hidden = !feedback;
  if (feedback) {
    $("feedbackScore").textContent = percent(feedback.accuracy);
    $("feedbackHow").textContent = `of ${feedback.n_trials} new cues correct; guessing gives ${percent(feedback.chance)}.`;
    showVerdict($("feedbackVerdict"), feedback.verdict, feedback.at_chance);
  }
  if (stepped || state.lost) showBars({ p: state.classes.map(() => 0) });
  showRound(state.round);
}

function showVerdict(place, text, doubtful) {
  place.textContent = text;
  place.classList.toggle("doubt", doubtful);
}

function build({ origin, classes }) {
  $("origin").textContent = origin;
  $("words").textContent = classes.join(" or ");
  $("line").style.bottom = percent(1 / classes.length);
  for (const name of classes) {
    const bar = element("div", element("div", ""));
    bar.className = "bar";
    $("bars").append(element("div", bar, name));
  }
}

function showRound(round) {
  const ended = !round && !$("stage").hidden;
  $("stage").hidden = !round;
  if (ended && document.fullscreenElement) document.exitFullscreen();
  if (!round) return void (reported = 0);
  $("cue").textContent = round.cue ?? "+";
  $("gauge").hidden = state.step !== "feedback";
  if (round.cue === null) $("level").style.transform = "scaleY(0)";
  [$("done").max, $("done").value] = [round.of, round.done];
  $("count").textContent = `${round.done} of ${round.of}${state.synthetic ? ", synthetic" : ""}`;
  if (round.cue !== null && round.number !== reported) {
    const number = (reported = round.number);
    afterPaint(() => send("drawn", { number, at: serverTime() }));
  }
}

function showBars({ p, since }) {
  document.querySelectorAll(".bar div").forEach((bar, index) => (bar.style.transform = `scaleY(${p[index]})`));
  $("level").style.transform = `scaleY(${p[state.classes.indexOf(state.round?.cue)] ?? 0})`;
  if (since && !document.hidden) afterPaint(() => delays.push(1000 * (serverTime() - since)));
  if (delays.length >= 50) send("delays", { ms: delays.splice(0, 1000) });
}

function showSignal({ traces, contacts }) {
  $("electrodes").replaceChildren(
    ...contacts.map((contact, row) => {
      const mark = element("b", contact);
      mark.className = contact;
      return element("li", state.channels[row], mark);
    }),
  );
  const advice = Object.keys(ADVICE).filter((fault) => contacts.includes(fault)).map((fault) => ADVICE[fault]);
  $("advice").textContent = advice.join(" ") || "Every electrode looks good.";
  const canvas = $("traces");
  [canvas.width, canvas.height] = [canvas.clientWidth, ROW * traces.length];
  const pen = canvas.getContext("2d");
  traces.forEach((trace, row) => {
    pen.beginPath();
    pen.strokeStyle = contacts[row] === "good" ? "#1f5fa8" : "#b3261e";
    trace.forEach((microvolts, index) => {
      const height = Math.max(-1, Math.min(1, microvolts / 100));
      pen.lineTo((index * canvas.width) / (trace.length - 1), ROW * (row + 0.5 - height));
    });
    pen.stroke();
  });
}

function end(why) {
  events.close();
  showRound(null);
  document.body.replaceChildren(element("main", element("p", why)));
}

const pause = () => state?.round && send("pause");
document.addEventListener("click", async ({ target }) => {
  const { step, send: name } = target.dataset;
  if (step) send("step", { step });
  if (name === "start") {
    target.blur();
    await document.documentElement.requestFullscreen?.().catch(() => {});
    await setClock();
  }
  if (name) send(name);
});
document.addEventListener("keydown", ({ key }) => [" ", "Escape"].includes(key) && pause());
document.addEventListener("fullscreenchange", () => document.fullscreenElement || pause());
document.addEventListener("visibilitychange", () => document.hidden && pause());

await setClock();
const events = new EventSource("events");
for (const [kind, show] of Object.entries({ state: showState, signal: showSignal, bars: showBars })) {
  events.addEventListener(kind, ({ data }) => (state || kind === "state") && show(JSON.parse(data)));
}
events.addEventListener("over", ({ data }) => end(JSON.parse(data).why));
events.onerror = () =>
  end(`The connection is lost. Reload, or if bcibench has stopped, start it again with out=${state?.out} to go on.`);
