// Creates a study over gRPC, for worker.js to run.
//
//   node create.js 127.0.0.1:50051 newsvendor minimize
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const PROTO = new URL("../../protos/simselect/v1/simselect.proto", import.meta.url);

const [address = "127.0.0.1:50051", study = "newsvendor", direction = "minimize"] =
  process.argv.slice(2);
const api = grpc.loadPackageDefinition(protoLoader.loadSync(fileURLToPath(PROTO)));
const client = new api.simselect.v1.StudyService(address, grpc.credentials.createInsecure(), {
  "grpc.enable_http_proxy": 0,
});
const metadata = new grpc.Metadata();
const token = process.env.SIMSELECT_TOKEN;
if (token) metadata.set("authorization", `Bearer ${token}`);

const orders = [40, 100, 160, 220, 280].map((intValue) => ({ intValue }));
const request = {
  study,
  designs: { grid: [{ name: "order", values: orders }] },
  settings: { direction, budget: 300 },
};

client.CreateStudy(request, metadata, (error, reply) => {
  // The library silently leaves out a misspelled direction. The server then warns that none came.
  const problems = error ? [error.details] : (reply.warnings ?? []);
  for (const problem of problems) console.error(`${error ? "Error" : "Warning"}: ${problem}`);
  process.exitCode = problems.length ? 1 : 0;
  client.close();
});
