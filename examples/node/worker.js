// A worker over gRPC, from the .proto alone.
//
//   npm install
//   node worker.js 127.0.0.1:50051 newsvendor
import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const PROTO = new URL("../../protos/simselect/v1/simselect.proto", import.meta.url);
// Longer than any run. If this process dies, its run goes to another worker after that time.
const LEASE_SECONDS = 600;
const RETRY_SECONDS = 300;

// Your model goes here. This one gives a news stand's mean cost over 100 days.
function simulate({ order }, seed) {
  if (order < 0) throw new Error("the order is negative");
  let cost = 0;
  for (let day = 0; day < 100; day++) {
    seed = (seed * 48271) % 2147483647;
    const demand = -100 * Math.log(seed / 2147483647);
    cost += Math.max(order - demand, 4 * (demand - order));
  }
  return cost / 100;
}

const [address = "127.0.0.1:50051", study = "newsvendor"] = process.argv.slice(2);
const options = { longs: Number, enums: String, defaults: true, oneofs: true };
const api = grpc.loadPackageDefinition(protoLoader.loadSync(fileURLToPath(PROTO), options));
const client = new api.simselect.v1.StudyService(address, grpc.credentials.createInsecure(), {
  "grpc.enable_http_proxy": 0,
});
const metadata = new grpc.Metadata();
const token = process.env.SIMSELECT_TOKEN;
if (token) metadata.set("authorization", `Bearer ${token}`);

// Any request may be sent again, so a restart of the server loses nothing.
async function call(name, request) {
  const send = promisify(client[name]).bind(client);
  const giveUpAt = Date.now() + 1000 * RETRY_SECONDS;
  for (;;) {
    try {
      return await send({ study, ...request }, metadata, { deadline: Date.now() + 60_000 });
    } catch (error) {
      const mayPass = [grpc.status.UNAVAILABLE, grpc.status.DEADLINE_EXCEEDED].includes(error.code);
      if (!mayPass || Date.now() > giveUpAt) throw error;
      console.error(`${error.details}; trying again`);
      await sleep(1000);
    }
  }
}

// With its id, an ask that is sent again gets the same run.
function newAsk() {
  const worker = `${hostname()}:${process.pid}`;
  return { worker, leaseSeconds: LEASE_SECONDS, requestId: randomUUID() };
}

function plainObject(entries) {
  return Object.fromEntries(entries.map(({ name, value }) => [name, plain(value)]));
}

function plain(value) {
  if (value.kind === "listValue") return value.listValue.values.map(plain);
  if (value.kind === "mapValue") return plainObject(value.mapValue.entries);
  return value.kind === "nullValue" ? null : value[value.kind];
}

async function outcomeOf(run) {
  try {
    const value = await simulate(plainObject(run.params), run.seed);
    if (!Number.isFinite(value)) throw new Error(`the result is ${value}`);
    return { runId: run.id, value };
  } catch (error) {
    return { runId: run.id, failure: String(error), attempt: run.attempt };
  }
}

try {
  let reply = await call("Ask", newAsk());
  while (reply.state !== "ASK_STATE_FINISHED") {
    if (reply.state === "ASK_STATE_WAIT") {
      await sleep(1000 * reply.retrySeconds);
      reply = await call("Ask", newAsk());
    } else {
      const outcomes = await Promise.all(reply.runs.map(outcomeOf));
      reply = (await call("Tell", { outcomes, nextAsk: newAsk() })).nextAsk;
    }
  }
  const { result } = await call("GetResult", { pageSize: 1 });
  console.log(result.summary);
  for (const warning of result.warnings) console.error(`Warning: ${warning}`);
  if (reply.stopReason === "STOP_REASON_FAILED") process.exitCode = 1;
} catch (error) {
  console.error(`Error: ${error.details ?? error.stack}`);
  process.exitCode = 1;
} finally {
  client.close();
}
