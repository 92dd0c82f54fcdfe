#include "serve/server.hpp"

#include <fmt/core.h>
#include <malloc.h>

#include "data/support/files.hpp"
#include "data/support/thread_pool.hpp"
#include "models/protocol/protocol.hpp"
#include "serve/core/staggered.hpp"
#include "serve/gateway/mirror.hpp"
#include "serve/grpc/grpc_server.hpp"
#include "serve/http/routes.hpp"

namespace r2b2 {

Server::Server(ServerOptions options, bool model_is_remote) : options_(std::move(options)) {
  options_.check(model_is_remote);
  // The allocator keeps freed memory in each of its arenas, where no budget counts it. So there are
  // few of them, and a block of a picture's size goes straight back to the system.
  mallopt(M_ARENA_MAX, 4);
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
  // Twice the cores, so that requests waiting for one busy track leave workers for the others. A
  // gateway gets at least 64, since its workers mostly wait for the upstream.
  const int jobs = std::max(2 * thread_count(std::nullopt), model_is_remote ? 64 : 0);
  Workers& workers = workers_.emplace(options_.jobs.value_or(jobs));
  const RequestLimits& limits = options_.service.limits;
  Listening place{options_.host, options_.port};
  if (!options_.tls_cert.empty()) {
    place.tls = {read_file(options_.tls_cert), read_file(options_.tls_key)};
  }
  http_.emplace(place, limits, starting_routes(), workers);
  if (options_.metrics_port) {
    metrics_.emplace(Listening{options_.metrics_host, *options_.metrics_port}, limits,
                     starting_routes(), workers);
  }
#ifdef R2B2_WITH_GRPC
  if (options_.grpc_port) {
    place.port = *options_.grpc_port;
    grpc_ = std::make_shared<GrpcServer>(place, limits, workers);
    grpc_port_ = grpc_->port();
  }
#endif
}

void Server::serve(DeployedModel model) {
  model_ = std::move(model);
  const std::shared_ptr<Classifier>& bare = model_.bare.classifier;
  ServiceOptions& service = options_.service;
  service.fitting = model_.fitting;
  if (service.token.empty()) {
    service.token = secret_from_environment("R2B2_TOKEN");
  }
  ServedModel served{.defended = model_.defended.classifier,
                     .defenders = model_.defended.defenders,
                     .bare = bare,
                     .signature = own_signature(bare->input_shape(), bare->classes())};
  if (dynamic_cast<RemoteModel*>(bare.get()) != nullptr) {
    open_upstream(served);
  }
  if (!model_.class_names.empty()) {
    served.signature->class_names = model_.class_names;
  }
  service.name = service.name.empty() ? ServiceOptions().name : service.name;
  require_plain_name(service.name);
  open_state(served);
  service_.emplace(std::move(served), service);
  http_->replace_handlers(http_routes(*service_, !options_.metrics_port));
  if (metrics_) {
    metrics_->replace_handlers(operators_routes(*service_));
  }
#ifdef R2B2_WITH_GRPC
  if (grpc_) {
    grpc_->serve(*service_);
  }
#endif
}

Server::~Server() {
  try {
    drain();
  } catch (const std::exception&) {
    std::terminate();  // Its threads would outlive what they use.
  }
}

void Server::open_upstream(ServedModel& served) {
  ServiceOptions& service = options_.service;
  Upstream& upstream = upstream_.emplace(model_.bare, options_.upstream,
                                         model_.layers + model_.kit_checksum, service.log);
  served.is_ready = [&upstream] { return upstream.is_well(); };
  served.readings = upstream.readings();
  service.log(upstream.batch() > 1
                  ? fmt::format("the upstream gets up to {} images at once", upstream.batch())
                  : "the upstream gets no joined queries");
  // Other defenses pass a request's images on as one batch, or depend on their order.
  if (model_.is_a_lone_defender) {
    served.images_at_once = static_cast<int>(upstream.batch());
  }
  if (!options_.upstream.mirrored) {
    return;
  }
  if (service.shadow || served.defended == served.bare) {
    served.forward = [&upstream](Tensor input) { return upstream.forward(std::move(input)); };
    served.copies_to_forward = upstream.endpoint().facts().takes_binary_data ? 3 : 8;
  }
  served.signature = mirror_of(upstream, service.fitting, served.forward != nullptr);
  service.name = service.name.empty() ? upstream.endpoint().facts().name : service.name;
  for (const ServedOutput& output : upstream.sample().outputs) {
    if (output.content == ServedOutput::Content::kOther && served.defended != served.bare) {
      service.log(fmt::format(
          "warning: the output '{}' doesn't follow from the defense's answer, so clients {}. If it "
          "holds the logits, give it as --output-key.",
          output.metadata.name, service.shadow ? "will lose it without --shadow" : "don't get it"));
    }
  }
}

void Server::open_state(ServedModel& served) {
  const ModelMark fixed =
      ModelMark::of(model_.model_id + model_.layers + model_.kit_checksum, served.bare->classes());
  std::shared_ptr<ServedDefender> defender;
  for (const std::shared_ptr<Defender>& each : served.defenders) {
    defender = std::dynamic_pointer_cast<ServedDefender>(each);
    defender->follow([this, fixed](bool confirm) {
      let_next_job_start();  // The defender asks this once the query holds its track.
      // In shadow mode no client gets a stored answer, and the upstream's regular checks suffice.
      return upstream_ ? upstream_->mark(confirm && !options_.service.shadow) : fixed;
    });
  }
  if (options_.state.place.empty()) {
    return;
  }
  if (served.defenders.size() != 1) {
    throw InputError(
        fmt::format("--state keeps the tracks of one defense such as r2b2, but{} has {}",
                    model_.layers, served.defenders.size()));
  }
  const StateKeeper& state = state_.emplace(options_.state, defender, options_.service.name,
                                            model_.model_id + model_.layers, options_.service.log);
  served.readings.insert(served.readings.end(), state.readings().begin(), state.readings().end());
}

std::string Server::url() const {
  return fmt::format("{}://{}/v2/models/{}", options_.tls_cert.empty() ? "http" : "https",
                     Listening{options_.host}.at(port()), options_.service.name);
}

std::optional<int> Server::metrics_port() const {
  return metrics_ ? std::optional(metrics_->port()) : std::nullopt;
}

void Server::save_if_due() {
  if (state_) {
    state_->save_if_due();
  }
}

void Server::begin_stopping() {
  service_->begin_shutdown();
  http_->end_keep_alive();
}

void Server::drain() {
  http_->begin_draining();
  grpc_.reset();
  http_->drain();
  workers_->join();
  if (service_) {
    service_->finish();
  }
  metrics_.reset();
}

void Server::stop() {
  drain();
  if (state_) {
    state_->save();
  }
}

}  // namespace r2b2
