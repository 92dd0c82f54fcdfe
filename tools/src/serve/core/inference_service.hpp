#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "r2b2/dataset.hpp"
#include "serve/core/alerts.hpp"
#include "serve/core/limits.hpp"
#include "serve/core/memory_budget.hpp"
#include "serve/core/messages.hpp"
#include "serve/core/metrics.hpp"
#include "serve/core/shadow.hpp"
#include "serve/core/signature.hpp"

namespace r2b2 {

struct ServiceOptions {
  std::string name = "classifier";
  /// If set, every call that has a caller needs it as a bearer token.
  std::string token;
  RequestLimits limits;
  /// Whether and how pictures are scaled to the model's size.
  DatasetOptions fitting;
  /// Tells clients whether a query looks like an attack, which would also tell an attacker.
  bool reveal_suspicion = false;
  /// Clients get the bare model's answers, and the defense's are only compared with them.
  bool shadow = false;
  /// The share of requests that shadow mode judges.
  double shadow_share = 1;
  AlertOptions alerts;
  std::string server_version;
  std::function<void(const std::string&)> log;
};

/// A model's outputs as it gave them, and what they say.
struct ForwardedAnswer {
  /// Empty if it is not stated.
  std::string version;
  std::vector<Tensor> outputs;
  std::vector<Answer> answers;
};

struct ServedModel {
  std::shared_ptr<Classifier> defended;
  /// The layers of `defended` that keep tracks.
  std::vector<std::shared_ptr<Defender>> defenders;
  /// Needed in shadow mode, and for an output of logits.
  std::shared_ptr<Classifier> bare;
  /// By default the server's own.
  std::optional<Signature> signature;
  /// If set, it gets each input as it came, and clients get its outputs.
  std::function<ForwardedAnswer(Tensor input)> forward;
  /// Whether a model that lives elsewhere is answering.
  std::function<bool()> is_ready;
  std::vector<MetricReading> readings;
  /// So many of a request's images may be in `defended` at once, if it calls `let_next_job_start`.
  int images_at_once = 1;
  /// The memory that `forward` needs, as a multiple of its input's size.
  std::size_t copies_to_forward = 0;
};

/// Throws InputError unless a model's name or version can stand in a URL.
void require_plain_name(const std::string& name);

/// What `r2b2 serve` does, under any transport. Safe across threads. A call that fails throws
/// ServiceError.
class InferenceService {
 public:
  /// Throws InputError.
  InferenceService(ServedModel model, ServiceOptions options);

  [[nodiscard]] const std::string& model_name() const { return options_.name; }
  [[nodiscard]] const std::string& model_version() const { return signature_.version; }
  [[nodiscard]] const RequestLimits& limits() const { return options_.limits; }

  [[nodiscard]] const std::vector<std::shared_ptr<Defender>>& defenders() const {
    return model_.defenders;
  }

  /// Each call that has a caller does this itself. A transport may do it before it reads a body.
  void authenticate(const Caller& caller) const;

  void require_ready() const;
  /// From now on it is not ready, though it still answers.
  void begin_shutdown() { shutting_down_ = true; }
  /// After the last request. Returns once shadow mode has judged what it took.
  void finish();

  [[nodiscard]] ServerMetadata server_metadata(const Caller& caller) const;
  [[nodiscard]] ModelMetadata model_metadata(const Caller& caller) const;
  [[nodiscard]] ModelConfig model_config(const Caller& caller) const;
  [[nodiscard]] ModelStatistics statistics(const Caller& caller) const;
  /// A transport holds this from before it parses a request until it has written the answer.
  MemoryBudget::Lease lease_for(const Caller& caller);
  InferResponse infer(Caller caller, InferRequest request, MemoryBudget::Lease& lease);
  InferResponse infer(Caller caller, InferRequest request);
  /// `file` holds a PNG or a JPEG.
  PictureResponse classify_picture(const Caller& caller, std::string_view file);

  /// In Prometheus's text format. The transport decides who may see them.
  std::string metrics() { return metrics_.text(); }
  /// A transport reports each of its responses, by the HTTP status of the outcome.
  void count_response(int status) { metrics_.count_response(status); }

  /// What a client may learn of an exception. A cause that is not its request goes to the log.
  [[nodiscard]] ServiceError error_for(const std::exception& error) const;

 private:
  struct WantedOutput {
    const ServedOutput* output;
    std::optional<std::int64_t> classification;
  };

  /// Throws InputError unless the inputs are one batch that the model takes.
  void require_batch(const std::vector<Tensor>& inputs) const;
  [[nodiscard]] std::vector<WantedOutput> wanted_outputs(
      const std::vector<RequestedOutput>& requested) const;
  [[nodiscard]] Tensor tensor_for(const WantedOutput& wanted, const ForwardedAnswer& given) const;

  /// The memory for `count` images and their answers.
  [[nodiscard]] std::size_t bytes_of(std::size_t count) const;
  /// Runs `decode`, and leaves the lease with room to answer its `count` images.
  std::vector<Image> decoded(
      std::size_t count, std::size_t input_bytes, MemoryBudget::Lease& lease,
      const std::function<std::vector<Image>(const ReserveBytes&)>& decode) const;
  std::vector<Image> images_in(const Tensor& input, MemoryBudget::Lease& lease) const;

  ForwardedAnswer answer(const Caller& caller, Tensor input, MemoryBudget::Lease& lease);
  std::vector<Answer> answer(const Caller& caller, std::vector<Image> images,
                             MemoryBudget::Lease& lease);
  std::vector<Answer> defend(const Caller& caller, const std::vector<Image>& images);
  /// Shadow mode's comparison. `bytes` is the memory that `judge` keeps until it has run. No error
  /// in `judge` reaches the client.
  void compare_with_defense(std::vector<Answer>& answers, MemoryBudget::Lease& lease,
                            std::size_t bytes, Shadow::Judge judge);
  /// Runs `work` for the metrics and the statistics. Throws if it rejects any image.
  ForwardedAnswer measured(const Caller& caller, const std::function<ForwardedAnswer()>& work);
  void add_readings();

  ServedModel model_;
  ServiceOptions options_;
  Signature signature_;
  Metrics metrics_;
  AlertLog alerts_;
  std::atomic<bool> shutting_down_ = false;
  MemoryBudget memory_;
  int images_at_once_;
  mutable std::mutex statistics_mutex_;
  ModelStatistics statistics_;
  /// Last, so that it stops first.
  std::optional<Shadow> shadow_;
};

}  // namespace r2b2
