// Rank a page from Java 17 or later, and report a click. It needs Gson:
// java -cp gson.jar Rank.java http://127.0.0.1:8000
import com.google.gson.Gson;
import com.google.gson.annotations.SerializedName;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.List;
import java.util.Map;

public class Rank {
  record Item(String id, Map<String, Double> signals, Map<String, String> attributes, boolean fallback) {}

  record Page(List<String> ranking, List<String> receipts, String arm, @SerializedName("page_id") String pageId) {}

  static final Gson JSON = new Gson();
  // One client for the whole process keeps its connections alive.
  static final HttpClient HTTP = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  static String service = "http://127.0.0.1:8000";

  static String post(String path, Object body, Duration timeout) throws IOException, InterruptedException {
    var request = HttpRequest.newBuilder(URI.create(service + path)).timeout(timeout);
    var token = System.getenv("PACERANK_CLIENT_TOKEN");
    if (token != null) request.header("authorization", "Bearer " + token);
    request.POST(HttpRequest.BodyPublishers.ofString(JSON.toJson(body)));
    var reply = HTTP.send(request.build(), HttpResponse.BodyHandlers.ofString());
    if (reply.statusCode() != 200) throw new IOException(reply.statusCode() + ": " + reply.body());
    return reply.body();
  }

  /**
   * Without an answer, the items keep the order that they came in. Hard caps and gates cannot be
   * checked then, so the items whose `fallback` is false are left out.
   */
  static Page rank(List<Item> items) throws InterruptedException {
    try {
      // A process's first call is slow. In a server that stays up, 100 ms is enough.
      return JSON.fromJson(post("/rank", Map.of("items", items), Duration.ofSeconds(5)), Page.class);
    } catch (IOException error) {
      System.err.println("not ranked: " + error);
      return new Page(items.stream().filter(Item::fallback).map(Item::id).toList(), null, null, null);
    }
  }

  /** A receipt counts once for each signal, so it is safe to try again. */
  static void report(String receipt, String signal) throws IOException, InterruptedException {
    var body = Map.of("events", List.of(Map.of("receipt", receipt, "signal", signal)));
    for (int tries = 3; ; tries--) {
      try {
        post("/feedback", body, Duration.ofSeconds(5));
        return;
      } catch (IOException error) {
        if (tries == 1) throw error;
        Thread.sleep(1000);
      }
    }
  }

  public static void main(String[] arguments) throws Exception {
    if (arguments.length > 0) service = arguments[0];
    var page = rank(List.of(
        new Item("match", Map.of("dwell", 30.0, "click", 0.06), Map.of("publisher", "B"), true),
        new Item("council", Map.of("dwell", 34.0, "click", 0.05), Map.of("publisher", "A"), true),
        new Item("advert", Map.of("dwell", 5.0, "click", 0.01), Map.of(), false)));
    System.out.println(String.join(" ", page.ranking()));
    if (page.arm() != null) System.out.println("arm " + page.arm());
    if (page.pageId() != null) System.out.println("page " + page.pageId());
    if (page.receipts() != null) report(page.receipts().get(0), "click");
  }
}
