// Automatic login: a Kerberos ticket first, then a client certificate. The form
// stays usable throughout, since a certificate picker can hold a fetch for ever.
"use strict";

(() => {
  const form = document.getElementById("login");
  const progress = document.getElementById("progress");

  // Servers never see a #fragment, but the browser carried it to this page.
  const withFragment = (address) => (address.includes("#") ? address : address + location.hash);

  const link = document.getElementById("continue");
  if (link) link.setAttribute("href", withFragment(link.getAttribute("href")));

  // A probe that answered late would overwrite the cookies of whoever typed their name.
  const submitted = new AbortController();
  const { signal } = submitted;
  document.addEventListener("submit", () => submitted.abort());

  // The other ways in leave this page, so the fragment has to travel in rd.
  for (const onward of document.querySelectorAll("[data-onward]")) {
    const rd = withFragment(form.dataset.destination);
    if (onward.elements) {
      onward.elements.rd.value = rd;
    } else {
      const address = new URL(onward.href);
      address.searchParams.set("rd", rd);
      onward.href = address;
      onward.addEventListener("click", () => submitted.abort());
    }
  }

  async function ask(path) {
    try {
      // Without "include", the certificate listener's cookies are dropped silently.
      const response = await fetch(path + form.dataset.demand, { signal, credentials: "include", headers: { Accept: "application/json" } });
      return { status: response.status, ...(await response.json()) };
    } catch {
      return {};
    }
  }

  async function askWithTicket() {
    const first = await ask("/login/spnego");
    // A browser that has just started ignores its first challenge.
    return first.status === 401 ? ask("/login/spnego") : first;
  }

  function showProblem(text) {
    const problem = document.createElement("p");
    problem.className = "problem";
    problem.setAttribute("role", "alert");
    problem.textContent = text;
    document.getElementById("submit").before(problem);
  }

  async function signInAutomatically() {
    const probes = [];
    if ("kerberos" in form.dataset) probes.push(askWithTicket);
    if ("certificate" in form.dataset) probes.push(() => ask("/login/x509"));
    let answered = false;
    const offerDiagnosis = () => (document.getElementById("why").hidden = false);
    for (const probe of probes) {
      const { state, next } = await probe();
      if (signal.aborted || state === "EXPLICIT_LOGOUT") return;
      answered ||= state === "VALID" || Boolean(next);
      // After a ticket that owes a second factor, a certificate may still spare it.
      if (state === "VALID") break;
    }
    if (!answered) return offerDiagnosis();
    // If the cookies did not stick, the app would only send us back here.
    const kept = await ask("/login/status");
    if (signal.aborted) return;
    if (kept.state === "VALID") location.replace(withFragment(form.dataset.destination));
    else if (kept.next) location.replace(withFragment(form.dataset.second));
    else {
      if (kept.state) showProblem(form.dataset.blocked);
      offerDiagnosis();
    }
  }

  // The page comes with the state that /login/status would give.
  if (progress && ["UNKNOWN", "INVALID"].includes(form.dataset.state)) {
    const hint = progress.textContent;
    progress.textContent = progress.dataset.busy;
    signInAutomatically().finally(() => {
      progress.textContent = hint;
      form.dataset.automatic = "done";
    });
  }
})();
