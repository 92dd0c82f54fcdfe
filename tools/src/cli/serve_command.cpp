#include <fmt/chrono.h>

#include <thread>

#include "api/deployment.hpp"
#include "cli/command.hpp"
#include "cli/table_help.hpp"
#include "data/support/json.hpp"
#include "runs/version.hpp"
#include "serve/server.hpp"

namespace r2b2 {
namespace {

class ServeCommand : public Command {
 public:
  ServeCommand() { deployment_.defense = "r2b2"; }

  void describe(Settings& settings) override {
    deployment_.describe(settings);
    settings.at("model").help += ", or the URL of one on an Open Inference Protocol server";
    deployment_.inputs.describe_classes(settings);
    settings.add("label-offset", deployment_.inputs.labels.offset,
                 "So many outputs, such as a background class, come before the --classes");
    r2b2::describe(settings, options_);
  }

  [[nodiscard]] std::string details() const override {
    return table_help("Defenses", defense_table());
  }

  [[nodiscard]] std::string examples() const override {
    return "Examples:\n  r2b2 serve --dataset cifar10 --model m.pt --defense r2b2 --epsilon 0.05 "
           "--port 8000\n"
           "  curl --data-binary @cat.png http://127.0.0.1:8000/v2/models/classifier/image\n"
           "  r2b2 serve --dataset cifar10 --model http://127.0.0.1:9000/v2/models/m "
           "--mirror-upstream --shadow";
  }

  int run(const Invocation& call) override {
    const auto log = [&](const std::string& text) {
      call.console.message(fmt::format("{:%FT%TZ} {}", fmt::gmtime(std::time(nullptr)), text));
    };
    Inputs& inputs = deployment_.inputs;
    inputs.remote = options_.remote_options();
    ServiceOptions& service = options_.service;
    service.server_version = version();
    service.log = log;
    service.alerts.print = [&](const std::string& line) { call.console.message(line); };

    const Monitor monitor = call.console.monitor();
    Server server(options_, inputs.model.kind() == ModelSource::Kind::kEndpoint);
    if (!start(server, call, monitor)) {
      log("stopped before it was ready");
      return 0;
    }
    log(fmt::format("serving {} with the defense {}{}", server.url(), deployment_.defense,
                    service.shadow ? " in shadow mode" : ""));
    Json started = {{"url", server.url()}, {"port", server.port()}};
    if (const std::optional<int> port = server.grpc_port()) {
      log(fmt::format("serving gRPC on port {}", *port));
      started["grpc_port"] = *port;
    }
    if (const std::optional<int> port = server.metrics_port()) {
      log(fmt::format("serving /metrics on port {}", *port));
      started["metrics_port"] = *port;
    }
    call.console.result("", to_text(started));

    serve_until(server, monitor.should_stop);
    server.begin_stopping();
    if (options_.drain > 0) {
      log(fmt::format("draining: not ready, but serving for {} more seconds", options_.drain));
      const auto end =
          std::chrono::steady_clock::now() + std::chrono::duration<double>(options_.drain);
      serve_until(server, [&] { return std::chrono::steady_clock::now() >= end; });
    }
    log("stopping: finishing the requests under way");
    server.stop();
    return 0;
  }

 private:
  /// Loads the model and starts serving. Returns false if a signal interrupted that.
  bool start(Server& server, const Invocation& call, const Monitor& signals) {
    // A remote model keeps this monitor for life. A signal may stop it only during startup, since
    // requests that arrive while draining must still be answered.
    const auto is_starting = std::make_shared<std::atomic<bool>>(true);
    Context context = call.context();
    context.monitor.should_stop = [is_starting, signals] {
      return *is_starting && signals.should_stop();
    };
    try {
      server.serve(deployed(context));
    } catch (const Interrupted&) {
      return false;
    }
    *is_starting = false;
    return true;
  }

  static void serve_until(Server& server, const std::function<bool()>& is_over) {
    while (!is_over()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
      server.save_if_due();
    }
  }

  DeployedModel deployed(const Context& context) {
    DeployedModel model{.defended = deployment_.build(std::nullopt, context)};
    const Inputs& inputs = deployment_.inputs;
    model.bare = deployment_.bare;
    model.model_id = inputs.model_id();
    const std::vector<std::string> layers = split(deployment_.defense, "+");
    for (const std::string& layer : layers) {
      model.layers += " " + Spec::parse(layer).name;
    }
    model.is_a_lone_defender = layers.size() == 1 && model.defended.defenders.size() == 1;
    model.fitting = inputs.data.options;
    model.kit_checksum = deployment_.kit_checksum();
    // With --mirror-upstream, the upstream's class names are kept unless --classes gives others.
    if (!options_.upstream.mirrored || !inputs.labels.classes.empty()) {
      model.class_names = deployment_.names_of_outputs();
    }
    return model;
  }

  Deployment deployment_;
  ServerOptions options_;
};

}  // namespace

std::unique_ptr<Command> serve_command() { return std::make_unique<ServeCommand>(); }

}  // namespace r2b2
