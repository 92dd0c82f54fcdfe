#include "serve/gateway/upstream.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace r2b2 {
namespace {

/// Allows for a GPU's rounding, which depends on the size of the batch.
bool nearly_equal(const Answer& a, const Answer& b) {
  return std::equal(
      a.log_probabilities.begin(), a.log_probabilities.end(), b.log_probabilities.begin(),
      [](float x, float y) { return std::abs(std::max(x, -8.0F) - std::max(y, -8.0F)) < 0.1; });
}

}  // namespace

Upstream::Upstream(const ProbedModel& probed, const UpstreamOptions& options, std::string layers,
                   std::function<void(const std::string&)> log)
    : model_(std::dynamic_pointer_cast<RemoteModel>(probed.classifier)),
      options_(options),
      layers_(std::move(layers)),
      log_(std::move(log)) {
  try {
    sample_ = take_sample(*model_, 0);
    using enum ModelOptions::Outputs;
    // Probabilities with some classes left out are fine, unless clients expect them as they were.
    const bool is_explained = probed.conventions.outputs == kLogits ||
                              (probed.conventions.outputs == kProbabilities && !options.mirrored);
    if (!is_explained && sample_.may_be_sigmoids() && take_sample(*model_, 1).may_be_sigmoids()) {
      throw ModelError(
          "its scores lie from 0 to 1 but don't sum to 1, as independent sigmoids do, and the "
          "defender is for one label an image. If they are logits, say so with --outputs logits.");
    }
    is_steady_ = mark_of(sample_.answer).is_of(mark_of(endpoint().infer({sample_.input})));
    const std::vector<TensorMetadata>& declared = endpoint().facts().inputs;
    const bool is_fixed =
        !declared.empty() && !declared[0].shape.empty() && declared[0].shape[0] > 0;
    if (sample_.has_batch_axis && !is_fixed && options.batch > 1) {
      const int stated = endpoint().max_batch_size().value_or(0);
      batch_ = largest_batch(take_sample(*model_, 1),
                             stated > 0 ? std::min(stated, options.batch) : options.batch);
    }
  } catch (const ModelError& error) {
    throw InputError(fmt::format("cannot stand in front of {}: {}", probed.checksum, error.what()));
  }
  if (!is_steady_) {
    log_(
        "warning: the upstream's answers are random, so only its version tells when it has a new "
        "model");
  }
  mark_ = mark_of(sample_.answer);
  if (batch_ > 1) {
    batcher_.emplace([this](EndpointQuery query) { return send_unless_stalled(std::move(query)); },
                     options.connections, batch_);
  }
  model_->reroute({[this](EndpointQuery query) { return send(std::move(query)); },
                   static_cast<std::size_t>(batch_)});
  checker_.emplace(std::chrono::milliseconds(100), [this] { check(); });
}

/// Finds a batch size that works by trying it. A dynamic batch axis proves little: a server may
/// have a limit, and a model may mix a batch's images.
std::int64_t Upstream::largest_batch(const UpstreamSample& other, int most) const {
  const std::array<const UpstreamSample*, 2> samples = {&sample_, &other};
  for (std::int64_t rows = most; rows > 1; rows /= 2) {
    Tensor batch{sample_.input.name, sample_.input.datatype, sample_.input.shape};
    batch.shape.front() = rows;
    for (std::int64_t row = 0; row < rows; ++row) {
      batch.bytes += samples[row % 2]->input.bytes;
    }
    try {
      const EndpointAnswer answer = endpoint().infer({std::move(batch)}, 0);
      require_rows(answer, rows);
      const std::vector<Answer> answers = sample_.answers_in(answer, rows);
      for (std::int64_t row = 0; row < rows; ++row) {
        if (!nearly_equal(answers[row], sample_.answers_in(samples[row % 2]->answer, 1).front())) {
          return 1;
        }
      }
      return rows;
    } catch (const EndpointError&) {
      continue;
    }
  }
  return 1;
}

ForwardedAnswer Upstream::forward(Tensor input) {
  const std::int64_t images = sample_.images_in(input);
  try {
    EndpointAnswer answer = send({std::move(input)});
    std::vector<Answer> answers = sample_.answers_in(answer, images);
    return {std::move(answer.version), std::move(answer.outputs), std::move(answers)};
  } catch (const EndpointError& error) {
    if (error.kind() == EndpointError::Kind::kRefused && is_well()) {
      throw InputError(fmt::format("at the upstream model server, {}", error.what()));
    }
    throw;
  }
}

ModelMark Upstream::mark(bool confirm) {
  if (confirm) {
    const bool by_name = !endpoint().facts().outputs.empty();
    return note_mark(
        send({sample_.input, by_name ? sample_.outputs[sample_.scores].metadata.name : ""}));
  }
  const std::scoped_lock lock(mark_mutex_);
  return mark_;
}

std::vector<MetricReading> Upstream::readings() {
  return {
      {"r2b2_upstream_up", "1 if the upstream's last answer was good",
       [this] { return is_well(); }},
      {"r2b2_upstream_requests_total", "Requests to the upstream",
       [this] { return requests_.load(); }},
      {"r2b2_upstream_images_total", "Images in those requests", [this] { return images_.load(); }},
      {"r2b2_upstream_failures_total", "Requests that the upstream failed",
       [this] { return failures_.load(); }},
      {"r2b2_upstream_changes_total", "Times that the upstream was found to have a new model",
       [this] { return changes_.load(); }}};
}

EndpointAnswer Upstream::send(EndpointQuery query) {
  return batcher_ ? (*batcher_)(std::move(query)) : send_unless_stalled(std::move(query));
}

EndpointAnswer Upstream::send_unless_stalled(EndpointQuery query) {
  if (state_ == State::kStalled) {
    throw EndpointError(EndpointError::Kind::kTimeout, "the upstream is not answering");
  }
  return exchange(std::move(query));
}

EndpointAnswer Upstream::exchange(EndpointQuery query) {
  const std::int64_t images = sample_.images_in(query.input);
  ++requests_;
  images_ += images;
  try {
    // Whether to try again is the client's choice.
    EndpointAnswer answer = endpoint().infer(std::move(query), 0);
    static_cast<void>(sample_.answers_in(answer, images));
    if (state_.exchange(State::kWell) != State::kWell) {
      log_("the upstream answers again");
    }
    return answer;
  } catch (const EndpointError& error) {
    ++failures_;
    if (error.kind() == EndpointError::Kind::kRefused) {
      suspect_ = true;  // The fault may be the client's. The next check tells.
    } else if (error.kind() != EndpointError::Kind::kRejected) {
      note_failure(error);
    }
    throw;
  }
}

void Upstream::note_failure(const EndpointError& error) {
  const bool stalled = error.kind() == EndpointError::Kind::kTimeout;
  if (state_.exchange(stalled ? State::kStalled : State::kFailing) == State::kWell) {
    log_(fmt::format("error: the upstream is failing: {}", error.what()));
  }
}

ModelMark Upstream::mark_of(const EndpointAnswer& answer) const {
  const Answer scores = sample_.answers_in(answer, sample_.images_in(sample_.input)).front();
  // Not the URL, since each replica may reach the same model by another.
  return ModelMark::of(layers_ + " " + answer.version, sample_.classes,
                       is_steady_ ? scores : Answer());
}

ModelMark Upstream::note_mark(const EndpointAnswer& answer) {
  const ModelMark found = mark_of(answer);
  const std::scoped_lock lock(mark_mutex_);
  if (!mark_.is_of(found)) {
    mark_ = found;
    ++changes_;
    log_("the upstream has a new model. Tracks go on without the old one's answers.");
  }
  return mark_;
}

void Upstream::check() {
  if (!suspect_.exchange(false) && is_well() &&
      Clock::now() - checked_ < std::chrono::duration<double>(options_.check_every)) {
    return;
  }
  try {
    note_mark(exchange({sample_.input}));
  } catch (const EndpointError& error) {
    note_failure(error);
  } catch (const std::exception& error) {
    note_failure({EndpointError::Kind::kWrong, error.what()});
  }
  checked_ = Clock::now();
}

}  // namespace r2b2
