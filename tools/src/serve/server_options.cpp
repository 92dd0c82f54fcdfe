#include <fmt/core.h>

#include "data/support/files.hpp"
#include "serve/server.hpp"

namespace r2b2 {
namespace {

constexpr Range kPorts{0, 65535};

void describe_listening(Settings& settings, ServerOptions& options) {
  settings
      .add("name", options.service.name,
           "The model's name in routes (default: classifier, or the mirrored upstream's)")
      .common();
  settings.add("host", options.host, "The address to listen on").common();
  settings.add("port", options.port, "The port; 0 takes any free one", kPorts).common();
  settings.add("grpc-port", options.grpc_port, "Also serve gRPC, on this port", kPorts).common();
  settings.add("metrics-port", options.metrics_port,
               "Move /metrics to this port, where it needs no token and no TLS", kPorts);
  settings.add("metrics-host", options.metrics_host, "The address of --metrics-port");
  settings.add("tls-cert", options.tls_cert, "Serve over TLS, with this chain of PEM certificates");
  settings.add("tls-key", options.tls_key, "The key of --tls-cert");
  settings
      .add("token", options.service.token,
           "Require this bearer token (default: $R2B2_TOKEN, which ps doesn't show)")
      .common();
}

void describe_limits(Settings& settings, ServerOptions& options) {
  RequestLimits& limits = options.service.limits;
  settings.add("jobs", options.jobs,
               "Requests that are computed at once (default: twice the cores, and 64 or more for "
               "a URL)",
               {1, 1024});
  settings.add("max-batch", limits.max_batch, "The most images in a request", {1, 1e6});
  settings.add("max-body", limits.max_body, "The largest request, in MiB", {0.001, 2000});
  settings.add("max-memory", limits.max_memory,
               "MiB for all requests under way (default: 1024, or 16 times --max-body)", {1, 1e7});
  settings.add("max-wait", limits.max_wait,
               "Seconds for which a request waits for memory, before a 429", {0, 1e5});
  settings.add("drain", options.drain,
               "Seconds for which it serves on after SIGTERM, while it is not ready", {0, 1e5});
  settings.add("timeout", limits.timeout,
               "Seconds for a request to arrive, and for its answer to be read", {0.01, 1e5});
  settings.add("idle-timeout", limits.idle_timeout,
               "Seconds for which a connection stays open between requests", {0.01, 1e5});
}

void describe_defending(Settings& settings, ServerOptions& options) {
  StateOptions& state = options.state;
  AlertOptions& alerts = options.service.alerts;
  settings
      .add("shadow", options.service.shadow,
           "Return the model's own answers, and only count what the defense would change")
      .common();
  settings.add("shadow-share", options.service.shadow_share,
               "The share of requests that --shadow judges", {0, 1});
  Setting& place =
      settings.add("state", state.place,
                   "Keep the tracks in this file, or share them through redis[s]://HOST:PORT/DB");
  place.common().read = [&state](const auto& items, const std::filesystem::path& folder) {
    const bool has_scheme = items.front().find("://") != std::string::npos;
    setting_text::parse(items.front(), state.place, {}, has_scheme ? "" : folder);
  };
  settings.add("save-every", state.save_every, "Seconds between saves of a --state file",
               {0.01, 1e7});
  settings.add("track-lifetime", state.lifetime,
               "Seconds after its last query at which a track in Redis ends (default: 86400)",
               {1, 1e8});
  settings.add("redis-ca-file", state.ca_file,
               "For rediss://: the authorities to trust, as PEM (default: $SSL_CERT_FILE, else the "
               "system's)");
  settings.add("alerts", alerts.file, "Append alerts to this file (default: standard error)");
  settings.add_choice("alert-threshold", alerts.threshold, {"low", "medium", "high"},
                      "The least severity of an alert that is written");
  settings.add("alert-images", alerts.images, "Write each alert's images to this folder");
  settings.add("alert-images-space", alerts.images_space, "MiB that --alert-images may hold",
               {0, 1e9});
  settings.add("reveal-suspicion", options.service.reveal_suspicion,
               "Offer the output 'suspicious'. Only for clients that you trust.");
}

void describe_upstream(Settings& settings, ServerOptions& options) {
  settings
      .add("mirror-upstream", options.upstream.mirrored,
           "For a URL as --model: show its own names, shapes and types to clients")
      .common();
  settings.add("upstream-token", options.remote.token,
               "For a URL: its bearer token (default: $R2B2_UPSTREAM_TOKEN)");
  settings.add("upstream-timeout", options.upstream_timeout,
               "For a URL: seconds for its answer (default: 10, or --timeout if that is less)",
               {0.001, 1e5});
  settings.add("upstream-batch", options.upstream.batch,
               "For a URL: the most images that are joined in one request", {1, 4096});
  settings.add(
      "upstream-connections", options.upstream.connections,
      "For a URL that takes batches: requests under way before queries wait and are joined",
      {1, 1024});
  settings.add("upstream-check", options.upstream.check_every,
               "For a URL: seconds between the made-up queries that check on it", {0.1, 1e7});
  settings.add("retries", options.remote.retries,
               "For a URL: further tries at the start, up to 10 seconds apart", {0, 1000});
  describe_endpoint(settings, options.remote);
}

}  // namespace

void describe(Settings& settings, ServerOptions& options) {
  describe_listening(settings, options);
  describe_defending(settings, options);
  describe_upstream(settings, options);
  describe_limits(settings, options);
}

RemoteOptions ServerOptions::remote_options() const {
  RemoteOptions chosen = remote;
  chosen.timeout = upstream_timeout.value_or(std::min(10.0, service.limits.timeout));
  return chosen;
}

void ServerOptions::check(bool model_is_remote) const {
#ifndef R2B2_WITH_GRPC
  if (grpc_port) {
    throw InputError(
        "this build has no gRPC. Leave --grpc-port out, or build with R2B2_WITH_GRPC.");
  }
#endif
  if (upstream.mirrored && !model_is_remote) {
    throw InputError("--mirror-upstream needs a URL as --model");
  }
  if (service.shadow_share < 1 && service.shadow && service.reveal_suspicion) {
    throw InputError("--reveal-suspicion needs every request judged. Leave --shadow-share out.");
  }
  if (service.shadow_share < 1 && !service.shadow) {
    throw InputError("--shadow-share is for --shadow. Without it, every request is defended.");
  }
  if (tls_cert.empty() != tls_key.empty()) {
    throw InputError("TLS needs both --tls-cert and --tls-key");
  }
  if (!tls_cert.empty()) {
    require_file(tls_cert, "certificate");
    require_file(tls_key, "key");
  }
  state.check();
}

}  // namespace r2b2
