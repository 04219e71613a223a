-- wrk script: posts the lines of a file in turn, and checks every answer.
-- Arguments: the file, the content type, the Authorization value, and text that a good answer contains.
-- Prints "KIND VALUE" lines for wrk.py.

-- A prime, so that the samples do not keep falling on the same few requests.
local SAMPLE_EVERY = 101
local MAX_SAMPLES = 500

local threads, requests, turn, success = {}, {}, 0, nil

function setup(thread)
    table.insert(threads, thread)
end

function init(args)
    local headers = { ["Content-Type"] = args[2], Authorization = args[3] }
    for body in io.lines(args[1]) do
        table.insert(requests, wrk.format("POST", nil, headers, body))
    end
    success = args[4]
    -- Globals, since done() can read nothing else from a thread.
    good, bad, first_bad, samples = 0, 0, "", ""
end

function request()
    turn = turn % #requests + 1
    return requests[turn]
end

local function one_line(text)
    return (text:gsub("[\r\n]", " "))
end

function response(status, _, body)
    if status == 200 and body:find(success, 1, true) then
        if good % SAMPLE_EVERY == 0 and good < SAMPLE_EVERY * MAX_SAMPLES then
            samples = samples .. "sample " .. one_line(body) .. "\n"
        end
        good = good + 1
    else
        if bad == 0 then
            first_bad = status .. " " .. one_line(body)
        end
        bad = bad + 1
    end
end

function done(summary, latency)
    for _, thread in ipairs(threads) do
        io.write(("good %d\nbad %d\n"):format(thread:get("good"), thread:get("bad")))
        io.write("first-bad ", thread:get("first_bad"), "\n", thread:get("samples"))
    end
    local errors = summary.errors
    io.write(("lost %d\n"):format(errors.connect + errors.read + errors.write + errors.timeout))
    io.write(("duration-us %d\np99-us %d\n"):format(summary.duration, latency:percentile(99)))
end
