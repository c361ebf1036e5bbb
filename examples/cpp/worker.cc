// A worker over gRPC.
//
//   make
//   build/worker 127.0.0.1:50051 newsvendor
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <iostream>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>

#include "simselect/v1/simselect.grpc.pb.h"

using namespace simselect::v1;
using namespace std::chrono_literals;
using Stub = StudyService::Stub;

// Longer than any run. If this process dies, its run goes to another worker after that time.
constexpr double kLeaseSeconds = 600;
constexpr auto kRetryFor = 300s;

double Number(const Run& run, const std::string& name) {
  for (const NamedValue& param : run.params()) {
    if (param.name() != name) continue;
    if (param.value().has_int_value()) return param.value().int_value();
    if (param.value().has_double_value()) return param.value().double_value();
  }
  throw std::invalid_argument("the design has no number named " + name);
}

// Your model goes here. This one gives a news stand's mean cost over 100 days.
double Simulate(const Run& run) {
  const double order = Number(run, "order");
  if (order < 0) throw std::invalid_argument("the order is negative");
  std::minstd_rand random(run.seed());
  double cost = 0;
  for (int day = 0; day < 100; day++) {
    const double demand = -100 * std::log(random() / 2147483647.0);
    cost += std::max(order - demand, 4 * (demand - order));
  }
  return cost / 100;
}

Outcome OutcomeOf(const Run& run) {
  Outcome outcome;
  outcome.set_run_id(run.id());
  try {
    outcome.set_value(Simulate(run));
    if (!std::isfinite(outcome.value())) throw std::range_error("the result is not finite");
  } catch (const std::exception& error) {
    outcome.set_failure(error.what());
    outcome.set_attempt(run.attempt());
  }
  return outcome;
}

// Any request may be sent again, so a restart of the server loses nothing.
template <class Request, class Reply>
Reply Call(Stub& stub, grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Reply*),
           const Request& request) {
  const auto give_up_at = std::chrono::steady_clock::now() + kRetryFor;
  while (true) {
    grpc::ClientContext context;
    context.set_deadline(std::chrono::system_clock::now() + 60s);
    if (const char* token = std::getenv("SIMSELECT_TOKEN")) {
      context.AddMetadata("authorization", std::string("Bearer ") + token);
    }
    Reply reply;
    const grpc::Status status = (stub.*method)(&context, request, &reply);
    if (status.ok()) return reply;
    const auto code = status.error_code();
    const bool may_pass = code == grpc::UNAVAILABLE || code == grpc::DEADLINE_EXCEEDED;
    if (!may_pass || std::chrono::steady_clock::now() > give_up_at) {
      throw std::runtime_error(status.error_message());
    }
    std::cerr << status.error_message() << "; trying again\n";
    std::this_thread::sleep_for(1s);
  }
}

// With its id, an ask that is sent again gets the same run.
AskRequest NewAsk(const std::string& study) {
  static std::random_device random;
  static const std::string worker = std::to_string(random()) + "." + std::to_string(random());
  static long long count = 0;
  AskRequest ask;
  ask.set_study(study);
  ask.set_worker(worker);
  ask.set_lease_seconds(kLeaseSeconds);
  ask.set_request_id(worker + "/" + std::to_string(++count));
  return ask;
}

int main(int argc, char** argv) try {
  const std::string address = argc > 1 ? argv[1] : "127.0.0.1:50051";
  const std::string study = argc > 2 ? argv[2] : "newsvendor";
  grpc::ChannelArguments options;
  options.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  Stub stub(grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), options));

  AskResponse reply = Call(stub, &Stub::Ask, NewAsk(study));
  while (reply.state() != ASK_STATE_FINISHED) {
    if (reply.state() == ASK_STATE_WAIT) {
      std::this_thread::sleep_for(reply.retry_seconds() * 1s);
      reply = Call(stub, &Stub::Ask, NewAsk(study));
    } else {
      TellRequest tell;
      tell.set_study(study);
      for (const Run& run : reply.runs()) *tell.add_outcomes() = OutcomeOf(run);
      *tell.mutable_next_ask() = NewAsk(study);
      reply = Call(stub, &Stub::Tell, tell).next_ask();
    }
  }

  GetResultRequest request;
  request.set_study(study);
  request.set_page_size(1);
  const Result result = Call(stub, &Stub::GetResult, request).result();
  std::cout << result.summary() << '\n';
  for (const std::string& warning : result.warnings()) std::cerr << "Warning: " << warning << '\n';
  return reply.stop_reason() == STOP_REASON_FAILED;
} catch (const std::exception& error) {
  std::cerr << "Error: " << error.what() << '\n';
  return 1;
}
