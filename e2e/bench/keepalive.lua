-- The least that mod_lua must do to ask the agent over a kept connection. It is for
-- measuring only: it passes on no refusal's headers and knows nothing of subrequests.
local unix = require "socket.unix"
local agent

local variables = {
  ["Remote-User"] = "REMOTE_USER", ["Remote-Subject"] = "REMOTE_SUBJECT", ["Remote-Name"] = "REMOTE_NAME",
  ["Remote-Email"] = "REMOTE_EMAIL", ["Remote-Groups"] = "REMOTE_GROUPS", ["Remote-Scopes"] = "REMOTE_SCOPES",
  ["Cookie"] = "IPASSO_COOKIE", ["Authorization"] = "IPASSO_AUTHORIZATION",
}

function check(r)
  if not agent then
    agent = unix.stream()
    assert(agent:connect(path))
  end
  local sent = r.headers_in
  assert(agent:send("GET /auth HTTP/1.1\r\nHost: agent\r\nX-Original-URL: https://" .. sent["Host"] .. r.unparsed_uri ..
    "\r\nX-Original-Method: " .. r.method .. "\r\nCookie: " .. (sent["Cookie"] or "") ..
    "\r\nAuthorization: " .. (sent["Authorization"] or "") .. "\r\n\r\n"))
  local status, env = tonumber(assert(agent:receive()):sub(10, 12)), r.subprocess_env
  while true do
    local line = assert(agent:receive())
    if line == "" then break end
    local colon = line:find(":", 1, true)
    local name = line:sub(1, colon - 1)
    if variables[name] then
      env[variables[name]] = line:sub(colon + 2)
    elseif name == "Set-Cookie" then
      r.err_headers_out[name] = line:sub(colon + 2)
    end
  end
  return status == 200 and apache2.DECLINED or status
end
