#pragma once

#include "defense/defenses.hpp"
#include "serve/gateway/upstream.hpp"
#include "serve/http/http_server.hpp"
#include "serve/state_keeper.hpp"

namespace r2b2 {

class GrpcServer;

struct ServerOptions {
  /// Its name is empty until it is given or known.
  ServiceOptions service{.name = ""};
  std::string host = "127.0.0.1";
  int port = 8000;
  std::optional<int> grpc_port;
  std::optional<int> metrics_port;
  std::string metrics_host = "127.0.0.1";
  std::filesystem::path tls_cert;
  std::filesystem::path tls_key;
  std::optional<int> jobs;
  StateOptions state;
  /// Seconds for which it serves on, though not ready, once it is told to stop.
  double drain = 0;
  UpstreamOptions upstream;
  /// By default 10 seconds, or the limits' timeout if that is shorter.
  std::optional<double> upstream_timeout;
  /// Its retries wait about five minutes for an upstream that is starting.
  RemoteOptions remote{.rate = 1e9, .retries = 35, .token_variable = "R2B2_UPSTREAM_TOKEN"};

  /// For the model, if it is an endpoint.
  [[nodiscard]] RemoteOptions remote_options() const;
  /// Throws InputError for what can be known to be wrong before a model is loaded.
  void check(bool model_is_remote) const;
};

void describe(Settings& settings, ServerOptions& options);

/// A model behind its defense.
struct DeployedModel {
  ProbedModel bare;
  DefenseStack::Built defended;
  /// Changes with the model's file or URL, and with the way in which its input is scaled.
  std::string model_id;
  /// The defenses' names, without their options.
  std::string layers;
  /// The defense is one layer, and that keeps tracks.
  bool is_a_lone_defender = false;
  /// The checksum of the defender file. Empty if there is none.
  std::string kit_checksum;
  /// Empty, or one for each class.
  std::vector<std::string> class_names;
  /// How pictures are scaled to its size.
  DatasetOptions fitting;
};

/// All of `r2b2 serve`: the service, its transports, its upstream and its state.
class Server {
 public:
  /// Listens, and is live but not ready. Throws InputError.
  Server(ServerOptions options, bool model_is_remote);
  ~Server();

  /// Makes it ready. Throws InputError.
  void serve(DeployedModel model);

  /// The served model's URL.
  [[nodiscard]] std::string url() const;
  [[nodiscard]] int port() const { return http_->port(); }
  [[nodiscard]] std::optional<int> grpc_port() const { return grpc_port_; }
  [[nodiscard]] std::optional<int> metrics_port() const;

  /// To be called often.
  void save_if_due();
  /// From now on it is not ready, though it still answers.
  void begin_stopping();
  /// Finishes the requests under way, and saves the state.
  void stop();

 private:
  void open_upstream(ServedModel& served);
  void open_state(ServedModel& served);
  void drain();

  DeployedModel model_;
  ServerOptions options_;
  std::optional<Upstream> upstream_;
  std::optional<StateKeeper> state_;
  std::optional<InferenceService> service_;
  std::optional<Workers> workers_;
  std::optional<HttpServer> http_;
  std::optional<HttpServer> metrics_;
  /// A shared_ptr, so that a build without gRPC needs no destructor for GrpcServer.
  std::shared_ptr<GrpcServer> grpc_;
  std::optional<int> grpc_port_;
};

}  // namespace r2b2
