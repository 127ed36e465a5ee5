// Runs the checks of /login/debug. Each names a finding, whose text is on the page already.
"use strict";

(async () => {
  const page = document.getElementById("debug");
  const maxSkew = 5 * 60 * 1000;
  const skewed = Math.abs(Date.now() - Number(page.dataset.now)) > maxSkew;

  function show(section, ...findings) {
    for (const text of section.querySelectorAll("[data-finding]")) text.hidden = !findings.includes(text.dataset.finding);
  }

  async function ask(section) {
    try {
      const response = await fetch(section.dataset.check, { credentials: "include", headers: { Accept: "application/json" } });
      return (await response.json()).finding ?? "no_answer";
    } catch {
      return "no_answer";
    }
  }

  async function check(section) {
    show(section, "checking");
    let finding = await ask(section);
    // A browser that has just started ignores its first challenge.
    if (section.id === "kerberos" && finding === "absent") finding = await ask(section);
    // With a wrong clock, a computer may get no ticket that the server could judge.
    show(section, finding, finding === "absent" && skewed ? "clock_skew" : "");
  }

  if (location.origin === new URL(page.dataset.origin).origin) {
    await Promise.all([...page.querySelectorAll("[data-check]")].map(check));
  } else {
    show(document.getElementById("cookies"), "wrong_address");
  }
  page.dataset.done = "";
})();
