const login = document.querySelector("main").dataset.login;
const element = (id) => document.getElementById(id);
let tokens = null;

function address(route, params) {
  return `${login}/session/${route}?${new URLSearchParams({ client_id: "notes", ...params })}`;
}

// session calls the session API. It gives null if the app has no session.
async function session(route, method, params) {
  const response = await fetch(address(route, params), { method, credentials: "include" });
  if (response.status === 401) return null;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error_description ?? answer.error);
  return answer;
}

// The token came straight from the login server and is only displayed, so it is not verified.
function claimsOf(token) {
  const binary = atob(token.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
  return JSON.parse(new TextDecoder().decode(Uint8Array.from(binary, (c) => c.charCodeAt(0))));
}

function row(label, value) {
  const line = document.createElement("div");
  line.appendChild(document.createElement("dt")).textContent = label;
  line.appendChild(document.createElement("dd")).textContent = value;
  return line;
}

function show(fresh) {
  tokens = fresh;
  const claims = tokens ? claimsOf(tokens.id_token) : {};
  const text = (name) => (name === "exp" ? new Date(claims.exp * 1000).toLocaleTimeString() : [claims[name]].flat().join(", "));
  const names = ["sub", "preferred_username", "email", "groups", "amr", "aud", "exp"].filter((name) => name in claims);
  element("claims").replaceChildren(...names.map((name) => row(name, text(name))));
  document.querySelector("h1").textContent = tokens ? `Hello, ${claims.name}` : "Notes";
  element("in").hidden = !tokens;
  element("out").hidden = Boolean(tokens);
}

async function refresh() {
  show(await session("refresh", "POST"));
  return tokens ? `New access token …${tokens.access_token.slice(-6)}, good for ${tokens.expires_in} s.` : "The session has ended.";
}

async function callAPI() {
  // Without cookies, the access token alone has to satisfy the agent.
  const call = () => fetch("/api/whoami", { credentials: "omit", headers: { Authorization: `Bearer ${tokens.access_token}` } });
  let response = await call();
  if (response.status === 401) {
    const outcome = await refresh();
    if (!tokens) return outcome;
    response = await call();
  }
  return `The API answered ${response.status}: ${await response.text()}`;
}

function signIn() {
  sessionStorage.state = crypto.randomUUID();
  location.assign(address("new", { state: sessionStorage.state }));
}

async function signOut() {
  await session("logout", "POST");
  show(null);
  return "Signed out of Notes. The other apps still know you.";
}

async function start() {
  const query = new URLSearchParams(location.search);
  history.replaceState(null, "", location.pathname);
  const ours = query.get("state") === sessionStorage.state;
  delete sessionStorage.state;
  try {
    if (ours && query.has("error")) throw new Error(query.get("error_description") ?? query.get("error"));
    tokens = await (ours ? session("callback", "GET", { code: query.get("code") }) : session("refresh", "POST"));
  } finally {
    show(tokens);
  }
}

async function report(action) {
  try {
    element("result").textContent = (await action()) ?? "";
  } catch (error) {
    element("result").textContent = `That failed: ${error.message}.`;
  }
}

for (const [id, action] of Object.entries({ "sign-in": signIn, call: callAPI, refresh, "sign-out": signOut })) {
  element(id).addEventListener("click", () => report(action));
}
report(start);
