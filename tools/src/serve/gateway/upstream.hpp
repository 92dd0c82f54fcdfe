#pragma once

#include <atomic>

#include "data/support/periodic.hpp"
#include "defense/model_mark.hpp"
#include "serve/core/inference_service.hpp"
#include "serve/gateway/query_batcher.hpp"
#include "serve/gateway/sample.hpp"

namespace r2b2 {

struct UpstreamOptions {
  /// The most images that are joined in one request.
  int batch = 16;
  /// Requests under way before queries wait and are joined.
  int connections = 4;
  /// Seconds between the made-up queries that check on it.
  double check_every = 2;
  /// Clients get scores in the upstream's own form.
  bool mirrored = false;
};

/// The model server behind a gateway. Once this is constructed, the remote model's queries pass
/// through it: it batches them, checks their answers, and tracks the server's health. Safe across
/// threads.
class Upstream {
 public:
  /// `probed` holds a RemoteModel. `layers` names the defenses between the model and the stored
  /// answers. Throws InputError.
  Upstream(const ProbedModel& probed, const UpstreamOptions& options, std::string layers,
           std::function<void(const std::string&)> log);

  [[nodiscard]] Endpoint& endpoint() const { return model_->endpoint(); }
  [[nodiscard]] const ModelOptions& conventions() const { return model_->conventions(); }
  [[nodiscard]] const UpstreamSample& sample() const { return sample_; }
  /// 1 if it takes no batches, or answers differently in one.
  [[nodiscard]] std::int64_t batch() const { return batch_; }

  /// Sends a client's input as it is. A fault that the upstream finds in it is an InputError.
  ForwardedAnswer forward(Tensor input);
  /// Identifies the upstream's current model, as `CurrentModel` does. With `confirm` it queries the
  /// upstream, and otherwise returns the last known mark.
  ModelMark mark(bool confirm);
  /// Whether its last answer was a good one.
  [[nodiscard]] bool is_well() const { return state_ == State::kWell; }
  std::vector<MetricReading> readings();

 private:
  using Clock = std::chrono::steady_clock;
  enum class State { kWell, kFailing, kStalled };

  [[nodiscard]] std::int64_t largest_batch(const UpstreamSample& other, int most) const;
  /// Through the batcher, if there is one.
  EndpointAnswer send(EndpointQuery query);
  /// Fails at once while the upstream is stalled, so that requests don't pile up behind it.
  EndpointAnswer send_unless_stalled(EndpointQuery query);
  EndpointAnswer exchange(EndpointQuery query);
  void note_failure(const EndpointError& error);
  [[nodiscard]] ModelMark mark_of(const EndpointAnswer& answer) const;
  /// Updates and returns the model's mark, given an answer for the sample's image.
  ModelMark note_mark(const EndpointAnswer& answer);
  void check();

  std::shared_ptr<RemoteModel> model_;
  UpstreamOptions options_;
  std::string layers_;
  std::function<void(const std::string&)> log_;
  UpstreamSample sample_;
  /// It gives the same scores for the same image.
  bool is_steady_ = true;
  std::int64_t batch_ = 1;
  std::optional<QueryBatcher> batcher_;

  std::atomic<State> state_ = State::kWell;
  std::atomic<bool> suspect_ = false;
  std::atomic<std::uint64_t> requests_ = 0;
  std::atomic<std::uint64_t> images_ = 0;
  std::atomic<std::uint64_t> failures_ = 0;
  std::atomic<std::uint64_t> changes_ = 0;
  std::mutex mark_mutex_;
  ModelMark mark_;
  Clock::time_point checked_ = Clock::now();
  /// Last, so that it stops first.
  std::optional<Periodic> checker_;
};

}  // namespace r2b2
