-- Sends each visitor's request in turn, keeps their data cookie as a browser would, and
-- checks every response. Arguments: the visitors' file, the Host, and "file" or "refresh".
local names, headers, requests, index = {}, {}, {}, {}
local turn, host, refreshing = 0
local threads = {}
wrong, example = 0, ""

local function build(i, data)
  requests[i] = (refreshing and "POST " or "GET ") .. wrk.path .. " HTTP/1.1\r\nHost: " .. host ..
    "\r\nBench-User: " .. names[i] .. "\r\n" .. headers[i] .. data .. "\r\n\r\n"
end

function setup(thread) table.insert(threads, thread) end

function init(args)
  host, refreshing = args[2], args[3] == "refresh"
  for line in io.lines(args[1]) do
    local i = #names + 1
    names[i], headers[i] = line:match("^(%S+) (.*)$")
    index[names[i] .. "=" .. names[i]] = i
    build(i, "")
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, got, body)
  if refreshing then
    if status == 200 and body:find('"state":"VALID"', 1, true) and body:find('"data":"ey', 1, true) then return end
  else
    -- The proxy answers with who the request claimed to be, and who the check found.
    local i = index[got["Bench-Who"]]
    if status == 200 and #body == 1024 and i then
      local cookie = got["Set-Cookie"]
      if cookie then build(i, "; " .. cookie:sub(1, cookie:find(";", 1, true) - 1)) end
      return
    end
  end
  wrong, example = wrong + 1, "status " .. status .. " for " .. tostring(got["Bench-Who"])
end

function done(summary, latency)
  local e = summary.errors
  local failed = threads[1]:get("wrong") + e.connect + e.read + e.write + e.timeout
  io.write(string.format("\nresult %d %d %d %d\n%s\n", summary.requests, summary.duration,
    latency:percentile(99), failed, threads[1]:get("example")))
end
