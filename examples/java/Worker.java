// A worker over HTTP. It needs Java 17 and Gson (on Debian or Ubuntu: libgoogle-gson-java).
//
//   java -cp /usr/share/java/gson.jar Worker.java http://127.0.0.1:8080 newsvendor
import com.google.gson.Gson;
import com.google.gson.JsonObject;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Map;
import java.util.UUID;

public class Worker {
  // Longer than any run. If this process dies, its run goes to another worker after that time.
  static final int LEASE_SECONDS = 600;
  static final Duration RETRY_FOR = Duration.ofMinutes(5);
  static final String NAME = "java:" + UUID.randomUUID();
  static final Gson GSON = new Gson();
  static final HttpClient HTTP =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

  // Your model goes here. This one gives a news stand's mean cost over 100 days.
  static double simulate(JsonObject params, long seed) {
    double order = params.get("order").getAsDouble();
    if (order < 0) throw new IllegalArgumentException("the order is negative");
    double cost = 0;
    for (int day = 0; day < 100; day++) {
      seed = seed * 48271 % 2147483647;
      double demand = -100 * Math.log(seed / 2147483647.0);
      cost += Math.max(order - demand, 4 * (demand - order));
    }
    return cost / 100;
  }

  static Map<String, Object> outcomeOf(JsonObject run) {
    try {
      double value = simulate(run.getAsJsonObject("params"), run.get("seed").getAsLong());
      if (!Double.isFinite(value)) throw new ArithmeticException("the result is " + value);
      return Map.of("run_id", run.get("id"), "value", value);
    } catch (RuntimeException error) {
      return Map.of(
          "run_id", run.get("id"), "failure", error.toString(), "attempt", run.get("attempt"));
    }
  }

  // Any request may be sent again, so a restart of the server loses nothing.
  static JsonObject call(String url, Map<String, ?> body) throws IOException, InterruptedException {
    var request =
        HttpRequest.newBuilder(URI.create(url))
            .timeout(Duration.ofMinutes(1))
            .header("Content-Type", "application/json")
            .POST(BodyPublishers.ofString(GSON.toJson(body)));
    String token = System.getenv("SIMSELECT_TOKEN");
    if (token != null) request.header("Authorization", "Bearer " + token);
    Instant giveUpAt = Instant.now().plus(RETRY_FOR);
    while (true) {
      try {
        var reply = HTTP.send(request.build(), BodyHandlers.ofString());
        if (reply.statusCode() == 200) return GSON.fromJson(reply.body(), JsonObject.class);
        if (reply.statusCode() == 503) throw new IOException(reply.body());
        throw new IllegalStateException(reply.body());
      } catch (IOException error) {
        if (Instant.now().isAfter(giveUpAt)) throw error;
        System.err.println(error + "; trying again");
        Thread.sleep(1000);
      }
    }
  }

  // With its id, an ask that is sent again gets the same run.
  static Map<String, ?> newAsk(String study) {
    String id = UUID.randomUUID().toString();
    return Map.of("study", study, "worker", NAME, "lease_seconds", LEASE_SECONDS, "request_id", id);
  }

  public static void main(String[] args) throws IOException, InterruptedException {
    String api = (args.length > 0 ? args[0] : "http://127.0.0.1:8080") + "/v1/";
    String study = args.length > 1 ? args[1] : "newsvendor";

    JsonObject reply = call(api + "Ask", newAsk(study));
    while (!reply.get("state").getAsString().equals("finished")) {
      if (reply.get("state").getAsString().equals("wait")) {
        Thread.sleep(Math.round(1000 * reply.get("retry_seconds").getAsDouble()));
        reply = call(api + "Ask", newAsk(study));
      } else {
        var outcomes = new ArrayList<Map<String, Object>>();
        for (var run : reply.getAsJsonArray("runs")) outcomes.add(outcomeOf(run.getAsJsonObject()));
        var tell = Map.of("study", study, "outcomes", outcomes, "next_ask", newAsk(study));
        reply = call(api + "Tell", tell).getAsJsonObject("next_ask");
      }
    }

    var result =
        call(api + "GetResult", Map.of("study", study, "page_size", 1)).getAsJsonObject("result");
    System.out.println(result.get("summary").getAsString());
    for (var warning : result.getAsJsonArray("warnings")) {
      System.err.println("Warning: " + warning.getAsString());
    }
    System.exit(reply.get("stop_reason").getAsString().equals("failed") ? 1 : 0);
  }
}
