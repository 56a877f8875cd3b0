/**
 * @file The script of the page of `bcibench calibrate`, on which a person checks their electrodes, records
 * cued trials, trains a decoder, and practises with its feedback.
 *
 * The server (server.py, session.py) holds the session's state, and sends what is to be shown as server-sent
 * events. The page sends back commands such as "start" and "pause". It also reports the moment at which it
 * painted each cue, so that the cue's marker lands on the right sample of the EEG.
 *
 * The elements are those of page.html, by their ids. A "round" is one uninterrupted series of cues, and the
 * "stage" is the dark panel that covers the page during a round.
 *
 * Names of classes and channels come from the user, so they are always inserted as text, never as HTML.
 */

/**
 * @typedef {object} State What the server wants to be shown.
 * @property {"signal"|"cues"|"train"|"feedback"} step The id of the section to show.
 * @property {string} message A notice for the top of the page, or "".
 * @property {boolean} lost Whether the signal has stopped arriving.
 * @property {number} recorded How many of the wanted trials are recorded, of all classes together.
 * @property {number} wanted How many trials are to be recorded before training, of all classes together.
 * @property {boolean} canTrain Whether there are enough trials to train on.
 * @property {boolean} training Whether a decoder is being trained at the moment.
 * @property {?object} trained The decoder's score (`TrainingScore` in records.py); null before training.
 * @property {?object} feedback The score on new cues (`FeedbackScore`); null without any, and in a round.
 * @property {number} nScored How many new cues the decoder has predicted. The page does not show it.
 * @property {?Round} round The series of cues that is under way, or null.
 * @property {string[]} classes The words that are used as cues.
 * @property {string[]} channels The names of the EEG electrodes.
 * @property {string} origin The name of the signal's source.
 * @property {boolean} synthetic Whether the signal is simulated.
 * @property {string} out The folder that holds the session's files.
 */

/**
 * @typedef {object} Round
 * @property {?string} cue The word to show, or null in the pause between two cues.
 * @property {number} number Counts the round's cues from 1, so that a report can name its cue.
 * @property {number} done How many trials are finished, including those from before the person paused.
 * @property {number} of How many trials there are in all, counted in the same way.
 */

const ROW_HEIGHT = 34; // pixels per electrode; page.css gives "#electrodes li" the same height
const MICROVOLTS_PER_ROW = 100; // page.html states it too
const GOOD_TRACE_COLOUR = "#1f5fa8";
const BAD_TRACE_COLOUR = "#b3261e";
const CLOCK_ATTEMPTS = 8; // how often `synchroniseClock` asks the server for its time
const MIN_DELAYS_PER_REPORT = 50; // the feedback's delays are sent in batches; see `showBars`
const MAX_DELAYS_PER_REPORT = 1000; // the server refuses a very large command
const PAUSE_KEYS = [" ", "Escape"];
const ADVICE_BY_FAULT = {
  flat: "A flat electrode is unplugged or switched off.",
  railed: "A railed one has no contact: part the hair, add gel or water, and check the reference.",
  humming: "A humming one picks up the mains: improve its contact, and move away from cables and chargers.",
};

/** @type {?State} The latest state from the server; null until the first arrives. */
let state = null;
/** The server's clock minus this page's, in seconds. */
let clockOffset = 0;
/** The number of the last cue that was reported as drawn; 0 between rounds. */
let lastReportedCue = 0;
/** @type {number[]} Delays of the feedback, in ms, that the server has not been told of yet. */
const unreportedDelays = [];

// Small helpers

function byId(id) {
  return document.getElementById(id);
}

/** Write a share such as 0.8 as "80%". */
function formatPercent(share) {
  return `${Math.round(100 * share)}%`;
}

/**
 * Make an element with these children.
 * @param {string} tag
 * @param {...(string|Node)} children A string becomes text, and is not read as HTML.
 * @returns {HTMLElement}
 */
function makeElement(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/** Call `callback` once the browser has painted the changes that were made so far. */
function afterPaint(callback) {
  // An animation frame's callback runs just before painting, and a task that it posts runs just after.
  requestAnimationFrame(() => setTimeout(callback));
}

// Talking to the server

/**
 * Send the server a command. A failure is ignored here, since `events.onerror` shows a lost connection.
 * @param {string} command Its name, which is also its address relative to the page.
 * @param {object} [values] Its arguments.
 */
function sendCommand(command, values = {}) {
  // With keepalive, the request is still delivered if the tab is being closed.
  fetch(command, { method: "POST", body: JSON.stringify(values), keepalive: true }).catch(() => {});
}

/** The present time on the server's clock, in seconds. */
function serverTime() {
  return performance.now() / 1000 + clockOffset;
}

/**
 * Set `clockOffset` by asking the server for its time. The server is taken to have read its clock half way
 * through the request, so of several attempts the quickest is the most exact.
 */
async function synchroniseClock() {
  let shortestRoundTripMs = Infinity;
  for (let attempt = 0; attempt < CLOCK_ATTEMPTS; attempt++) {
    const sentAtMs = performance.now();
    const response = await fetch("clock");
    const serverSeconds = Number(await response.text());
    const roundTripMs = performance.now() - sentAtMs;
    if (roundTripMs < shortestRoundTripMs) {
      shortestRoundTripMs = roundTripMs;
      clockOffset = serverSeconds - (sentAtMs + roundTripMs / 2) / 1000;
    }
  }
}

// Showing the state

/**
 * Bring the whole page up to date.
 * @param {State} newState
 */
function showState(newState) {
  if (!state) {
    buildFixedParts(newState);
  }
  const stepHasChanged = newState.step !== state?.step;
  state = newState;
  showNavigation();
  showMessage();
  showCuesStep();
  showTrainStep();
  showFeedbackStep();
  if (stepHasChanged || state.lost) {
    showBars({ p: state.classes.map(() => 0) });
  }
  showRound(state.round);
}

/**
 * Fill in what stays the same for the whole session: the source's name, the classes, and a bar for each.
 * @param {State} firstState
 */
function buildFixedParts({ origin, classes }) {
  byId("origin").textContent = origin;
  byId("words").textContent = classes.join(" or ");
  byId("line").style.bottom = formatPercent(1 / classes.length); // the line marks the level of chance
  for (const name of classes) {
    const filling = makeElement("div", "");
    const bar = makeElement("div", filling);
    bar.className = "bar";
    byId("bars").append(makeElement("div", bar, name));
  }
}

/** Show only the present step's section, and highlight its button. */
function showNavigation() {
  for (const section of document.querySelectorAll("section")) {
    section.hidden = section.id !== state.step;
  }
  for (const button of document.querySelectorAll("nav button")) {
    button.ariaCurrent = button.dataset.step === state.step;
  }
  document.querySelector('nav [data-step="feedback"]').disabled = !state.trained;
}

/** Show the server's notice, or else say what the page is waiting for. */
function showMessage() {
  let message = "";
  if (state.message) {
    message = state.message;
  } else if (state.lost) {
    message = "There is no signal. Waiting for it to come back.";
  } else if (state.training && state.step !== "train") {
    message = "The decoder is being trained.";
  }
  byId("message").textContent = message;
}

/** Show how many trials are recorded, and offer either to record the others or to move on. */
function showCuesStep() {
  const isComplete = state.recorded >= state.wanted;
  byId("recorded").textContent = `${state.recorded} of ${state.wanted} trials are recorded.`;
  byId("record").textContent = state.recorded ? "Go on" : "Start";
  byId("record").hidden = isComplete;
  byId("record").disabled = state.lost || state.training;
  byId("toTrain").hidden = !isComplete;
  byId("more").hidden = !isComplete;
}

/** Show the button that trains, and the decoder's score once there is one. */
function showTrainStep() {
  const { trained, training, canTrain } = state;
  let progress = "";
  if (training) {
    progress = "Training…";
  } else if (!canTrain) {
    progress = "Record five cues of each class first."; // MIN_TRIALS_PER_CLASS in training.py
  }
  byId("progress").textContent = progress;
  byId("fit").textContent = trained ? "Train again on all trials" : "Train";
  byId("fit").className = trained ? "" : "main";
  byId("fit").disabled = training || !canTrain;
  byId("outcome").hidden = !trained || training;
  byId("toFeedback").hidden = !trained || training;
  if (trained) {
    const chance = formatPercent(trained.chance);
    byId("score").textContent = formatPercent(trained.accuracy);
    byId("how").textContent =
      `of ${trained.n_trials} trials correct ${trained.how}; guessing gives ${chance}.`;
    // `rests_on_eyes` says that eye movements may explain the score.
    showVerdict(byId("verdict"), trained.verdict, trained.at_chance || trained.rests_on_eyes);
    byId("notes").replaceChildren(...trained.notes.map((note) => makeElement("li", note)));
  }
}

/** Show the button that starts a round of feedback, and the score on such rounds once there is one. */
function showFeedbackStep() {
  const { feedback } = state;
  byId("play").disabled = state.lost || state.training;
  byId("hits").hidden = !feedback;
  if (feedback) {
    const chance = formatPercent(feedback.chance);
    byId("feedbackScore").textContent = formatPercent(feedback.accuracy);
    byId("feedbackHow").textContent = `of ${feedback.n_trials} new cues correct; guessing gives ${chance}.`;
    showVerdict(byId("feedbackVerdict"), feedback.verdict, feedback.at_chance);
  }
}

/** Put the verdict on a score into `element`, on yellow if the score is doubtful and else on green. */
function showVerdict(element, verdict, isDoubtful) {
  element.textContent = verdict;
  element.classList.toggle("doubt", isDoubtful);
}

/**
 * Show the present cue on the dark stage that covers the page, and tell the server when it was painted.
 * @param {?Round} round With null, the stage is taken away.
 */
function showRound(round) {
  const stage = byId("stage");
  const hasJustEnded = !round && !stage.hidden;
  stage.hidden = !round;
  if (hasJustEnded && document.fullscreenElement) {
    document.exitFullscreen();
  }
  if (!round) {
    lastReportedCue = 0;
    return;
  }

  const isPause = round.cue === null;
  byId("cue").textContent = round.cue ?? "+";
  byId("gauge").hidden = state.step !== "feedback";
  if (isPause) {
    setBarHeight(byId("level"), 0);
  }
  byId("done").max = round.of;
  byId("done").value = round.done;
  byId("count").textContent = `${round.done} of ${round.of}${state.synthetic ? ", synthetic" : ""}`;

  if (!isPause && round.number !== lastReportedCue) {
    lastReportedCue = round.number;
    afterPaint(() => sendCommand("drawn", { number: round.number, at: serverTime() }));
  }
}

// Showing the feedback and the signal

/** Fill a bar from the bottom, up to a share between 0 and 1. */
function setBarHeight(filling, share) {
  filling.style.transform = `scaleY(${share})`;
}

/**
 * Move each class's bar, and the stage's bar for the cued class. Also measure the feedback's delay, from the
 * signal's arrival until the bars are painted, which the server reports in result.json.
 * @param {object} prediction
 * @param {number[]} prediction.p The probability of each class.
 * @param {number} [prediction.since] When the oldest samples arrived that no earlier bars have used, in
 *   seconds on the server's clock. Without it, no delay is measured.
 */
function showBars({ p: probabilities, since: arrivedAt }) {
  document.querySelectorAll(".bar div").forEach((filling, classIndex) => {
    setBarHeight(filling, probabilities[classIndex]);
  });
  const cuedClassIndex = state.classes.indexOf(state.round?.cue); // -1 while there is no cue
  setBarHeight(byId("level"), probabilities[cuedClassIndex] ?? 0);

  if (arrivedAt && !document.hidden) {
    afterPaint(() => unreportedDelays.push(1000 * (serverTime() - arrivedAt)));
  }
  if (unreportedDelays.length >= MIN_DELAYS_PER_REPORT) {
    sendCommand("delays", { ms: unreportedDelays.splice(0, MAX_DELAYS_PER_REPORT) });
  }
}

/**
 * Show each electrode's name, contact and trace, with advice on the faults among them.
 * @param {object} signal
 * @param {number[][]} signal.traces The last seconds of each electrode, in µV.
 * @param {string[]} signal.contacts For each electrode: "good", "flat", "railed" (at the amplifier's limit)
 *   or "humming" (with mains noise).
 */
function showSignal({ traces, contacts }) {
  const rows = contacts.map((contact, row) => {
    const badge = makeElement("b", contact);
    badge.className = contact;
    return makeElement("li", state.channels[row], badge);
  });
  byId("electrodes").replaceChildren(...rows);

  const faults = Object.keys(ADVICE_BY_FAULT).filter((fault) => contacts.includes(fault));
  const advice = faults.map((fault) => ADVICE_BY_FAULT[fault]).join(" ");
  byId("advice").textContent = advice || "Every electrode looks good.";
  drawTraces(traces, contacts);
}

/** Draw each trace beside its electrode's name. It is clipped where it would pass its neighbours' centres. */
function drawTraces(traces, contacts) {
  const canvas = byId("traces");
  // Setting the size also clears the canvas.
  canvas.width = canvas.clientWidth;
  canvas.height = ROW_HEIGHT * traces.length;
  const context = canvas.getContext("2d");
  traces.forEach((trace, row) => {
    context.beginPath();
    context.strokeStyle = contacts[row] === "good" ? GOOD_TRACE_COLOUR : BAD_TRACE_COLOUR;
    trace.forEach((microvolts, index) => {
      const rowsAboveCentre = Math.max(-1, Math.min(1, microvolts / MICROVOLTS_PER_ROW));
      const x = (index * canvas.width) / (trace.length - 1);
      const y = ROW_HEIGHT * (row + 0.5 - rowsAboveCentre);
      context.lineTo(x, y);
    });
    context.stroke();
  });
}

/** Stop listening to the server, and replace the whole page by the reason. */
function showEnd(reason) {
  events.close();
  showRound(null);
  document.body.replaceChildren(makeElement("main", makeElement("p", reason)));
}

// What the person does

function pauseRound() {
  if (state?.round) {
    sendCommand("pause");
  }
}

/** Act on a button. In page.html, `data-step` names a step to go to, and `data-send` a command to send. */
async function handleClick({ target }) {
  const { step, send: command } = target.dataset;
  if (step) {
    sendCommand("step", { step });
  }
  if (command === "start") {
    target.blur(); // or else Space, which pauses, would also press this button
    // The round goes ahead even if the browser has no full screen, or refuses it.
    await document.documentElement.requestFullscreen?.().catch(() => {});
    await synchroniseClock();
  }
  if (command) {
    sendCommand(command);
  }
}

document.addEventListener("click", handleClick);
document.addEventListener("keydown", ({ key }) => {
  if (PAUSE_KEYS.includes(key)) {
    pauseRound();
  }
});
// A person who has left the full screen or the tab is no longer following the cues.
document.addEventListener("fullscreenchange", () => {
  if (!document.fullscreenElement) {
    pauseRound();
  }
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) {
    pauseRound();
  }
});

// Connecting

await synchroniseClock();
const events = new EventSource("events");
events.addEventListener("state", ({ data }) => showState(JSON.parse(data)));
// The signal and the bars need the names of the channels and classes, which come with the first state.
events.addEventListener("signal", ({ data }) => {
  if (state) {
    showSignal(JSON.parse(data));
  }
});
events.addEventListener("bars", ({ data }) => {
  if (state) {
    showBars(JSON.parse(data));
  }
});
events.addEventListener("over", ({ data }) => showEnd(JSON.parse(data).why));
events.onerror = () => {
  const remedy = `Reload, or if bcibench has stopped, start it again with out=${state?.out} to go on.`;
  showEnd(`The connection is lost. ${remedy}`);
};
