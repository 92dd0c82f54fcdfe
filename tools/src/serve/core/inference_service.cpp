#include "serve/core/inference_service.hpp"

#include <fmt/core.h>
#include <openssl/crypto.h>

#include <algorithm>
#include <chrono>

#include "data/image/image_file.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "data/support/thread_pool.hpp"
#include "models/runtimes/remote/endpoint.hpp"
#include "r2b2/error.hpp"
#include "serve/core/locks.hpp"
#include "serve/core/staggered.hpp"

namespace r2b2 {
namespace {

using Code = ServiceError::Code;
using Lease = MemoryBudget::Lease;

/// The memory that one class's score takes while an answer is turned into JSON.
constexpr std::size_t kBytesOfAScore = 64;
constexpr std::size_t kBytesOfAForwardedValue = 32;

/// An allowance for one query's way through a defense: its copies, the purifier's pass, and the
/// request to an upstream.
std::size_t bytes_to_answer(Shape shape, const MemoryBudget& memory) {
  constexpr std::size_t kCopies = 12;
  return std::min(kCopies * sizeof(float) * shape.size(), memory.capacity() / 4);
}

/// The error for the client. The upstream's own message may reveal internals, and is only logged.
ServiceError upstream_error(EndpointError::Kind kind) {
  switch (kind) {
    case EndpointError::Kind::kUnavailable:
      return {Code::kNotReady, "the upstream model server is not available"};
    case EndpointError::Kind::kTimeout:
      return {Code::kUpstreamSlow, "the upstream model server didn't answer in time"};
    case EndpointError::Kind::kRejected:
      return {Code::kRejected, "the upstream model server rejected the query"};
    case EndpointError::Kind::kRefused:
    case EndpointError::Kind::kWrong:
      break;
  }
  return {Code::kUpstreamWrong, "the upstream model server failed, or its answer is malformed"};
}

void add_to(ModelStatistics::Total& total, std::chrono::nanoseconds time) {
  ++total.count;
  total.nanoseconds += time.count();
}

ServiceOptions checked(ServiceOptions options) {
  require_plain_name(options.name);
  if (!options.log) {
    options.log = [](const std::string& /*text*/) {};
  }
  return options;
}

}  // namespace

void require_plain_name(const std::string& name) {
  const auto plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '_' || c == '.';
  };
  if (name.empty() || name.size() > 100 || name.front() == '.' ||
      !std::all_of(name.begin(), name.end(), plain)) {
    throw InputError(fmt::format(
        "the name '{}' goes into URLs, so it may hold only letters, digits, '-', '_' and '.'",
        printable(name)));
  }
}

InferenceService::InferenceService(ServedModel model, ServiceOptions options)
    : model_(std::move(model)),
      options_(checked(std::move(options))),
      signature_(model_.signature.value_or(
          own_signature(model_.defended->input_shape(), model_.defended->classes()))),
      metrics_(options_.name),
      alerts_(options_.alerts, options_.name, options_.shadow, options_.log),
      memory_(options_.limits.bytes_for_work()),
      // One request's allowances take at most a quarter of the budget.
      images_at_once_(static_cast<int>(std::min<std::size_t>(
          model_.images_at_once,
          memory_.capacity() / 4 / bytes_to_answer(model_.defended->input_shape(), memory_)))),
      statistics_{options_.name, signature_.version} {
  if (options_.shadow) {
    shadow_.emplace(
        ShadowOptions{options_.shadow_share, std::max(images_at_once_, thread_count(std::nullopt)),
                      signature_.shows_logits(), options_.log},
        memory_);
  }
  if (options_.reveal_suspicion) {
    signature_.outputs.push_back(suspicion_output());
  }
  for (const std::shared_ptr<Defender>& defender : model_.defenders) {
    if (auto* served = dynamic_cast<ServedDefender*>(defender.get())) {
      served->on_alert([this](const DefenderAlert& alert) { alerts_.write(alert); });
    }
  }
  add_readings();
}

void InferenceService::add_readings() {
  const auto add_total = [&](const char* name, const char* help,
                             std::uint64_t DefenderStats::*field) {
    metrics_.add({name, help, [this, field] {
                    double sum = 0;
                    for (const std::shared_ptr<Defender>& defender : model_.defenders) {
                      sum += static_cast<double>(defender->stats().*field);
                    }
                    return sum;
                  }});
  };
  for (const MetricReading& reading : watch_readings(model_.defenders)) {
    metrics_.add(reading);
  }
  add_total("r2b2_attacks_seen_total", "Tracks that turned suspicious",
            &DefenderStats::attacks_seen);
  add_total("r2b2_probes_total", "Model passes spent on the defender's moves",
            &DefenderStats::probes);
  add_total("r2b2_evictions_total", "Tracks dropped to stay under the cap",
            &DefenderStats::evictions);
  add_total("r2b2_tracks", "Tracks held", &DefenderStats::tracks);
  add_total("r2b2_track_bytes", "Memory that the tracks take", &DefenderStats::bytes);
  metrics_.add({"r2b2_request_bytes", "Memory that is set aside for work on requests",
                [this] { return memory_.used(); }});
  metrics_.add({"r2b2_requests_waiting", "Requests that wait for that memory",
                [this] { return memory_.waiting(); }});
  for (const MetricReading& reading :
       shadow_ ? shadow_->readings() : std::vector<MetricReading>()) {
    metrics_.add(reading);
  }
  for (const MetricReading& reading : model_.readings) {
    metrics_.add(reading);
  }
}

void InferenceService::authenticate(const Caller& caller) const {
  if (options_.token.empty()) {
    return;
  }
  const std::string& header = caller.authorization;
  // Hashes have one length, so the time that this takes tells nothing of the token.
  const std::string given =
      sha256(lowercase(header).starts_with("bearer ") ? trim(header.substr(7)) : "");
  if (CRYPTO_memcmp(given.data(), sha256(options_.token).data(), given.size()) != 0) {
    throw ServiceError(Code::kUnauthenticated, "this server needs a bearer token");
  }
}

void InferenceService::require_ready() const {
  if (shutting_down_) {
    throw ServiceError(Code::kNotReady, "the server is stopping");
  }
  if (model_.is_ready && !model_.is_ready()) {
    throw ServiceError(Code::kNotReady, "the upstream model server is not answering as it should");
  }
}

void InferenceService::finish() {
  if (shadow_) {
    shadow_->finish();
  }
}

ServerMetadata InferenceService::server_metadata(const Caller& caller) const {
  authenticate(caller);
  return {"r2b2",
          options_.server_version,
          {"binary_tensor_data", "classification", "model_configuration", "statistics"}};
}

ModelMetadata InferenceService::model_metadata(const Caller& caller) const {
  authenticate(caller);
  ModelMetadata metadata{
      options_.name, signature_.version, signature_.platform, {signature_.input->metadata()}};
  for (const ServedOutput& output : signature_.outputs) {
    metadata.outputs.push_back(output.metadata);
  }
  return metadata;
}

ModelConfig InferenceService::model_config(const Caller& caller) const {
  const ModelMetadata metadata = model_metadata(caller);
  const int most = options_.limits.max_batch;
  ModelConfig config{metadata.name,
                     metadata.platform,
                     std::min(signature_.max_batch_size.value_or(most), most),
                     metadata.inputs.front(),
                     signature_.format,
                     metadata.outputs};
  const auto drop_batch_axis = [&](TensorMetadata& tensor) {
    if (config.max_batch_size > 0 && !tensor.shape.empty()) {
      tensor.shape.erase(tensor.shape.begin());
    }
  };
  drop_batch_axis(config.input);
  std::for_each(config.outputs.begin(), config.outputs.end(), drop_batch_axis);
  return config;
}

ModelStatistics InferenceService::statistics(const Caller& caller) const {
  authenticate(caller);
  const std::scoped_lock lock(statistics_mutex_);
  return statistics_;
}

Lease InferenceService::lease_for(const Caller& caller) {
  const std::chrono::duration<double> wait(options_.limits.max_wait);
  return {memory_, caller.arrived + std::chrono::duration_cast<std::chrono::nanoseconds>(wait)};
}

InferResponse InferenceService::infer(Caller caller, InferRequest request) {
  Lease lease = lease_for(caller);
  return infer(std::move(caller), std::move(request), lease);
}

InferResponse InferenceService::infer(Caller caller, InferRequest request, Lease& lease) {
  authenticate(caller);
  if (request.id && !request.id->empty()) {
    caller.request_id = *request.id;
  }
  try {
    std::vector<WantedOutput> wanted;
    const ForwardedAnswer given = measured(caller, [&] {
      wanted = wanted_outputs(request.outputs);
      require_batch(request.inputs);
      return answer(caller, std::move(request.inputs.front()), lease);
    });
    InferResponse response{options_.name,
                           given.version.empty() ? signature_.version : given.version,
                           std::move(request.id)};
    for (const WantedOutput& output : wanted) {
      response.outputs.push_back(tensor_for(output, given));
    }
    return response;
  } catch (const std::exception& error) {
    throw error_for(error);
  }
}

void InferenceService::require_batch(const std::vector<Tensor>& inputs) const {
  if (inputs.size() != 1) {
    throw InputError(
        fmt::format("the model takes one input, named '{}'", signature_.input->metadata().name));
  }
  inputs.front().require_whole();
  const std::int64_t count = signature_.input->count_images(inputs.front());
  if (count < 1 || count > options_.limits.max_batch) {
    throw InputError(fmt::format("the batch has {} images, but must have 1 to {}", count,
                                 options_.limits.max_batch));
  }
}

std::vector<InferenceService::WantedOutput> InferenceService::wanted_outputs(
    const std::vector<RequestedOutput>& requested) const {
  const std::vector<ServedOutput>& offered = signature_.outputs;
  std::vector<WantedOutput> wanted;
  for (const RequestedOutput& each : requested) {
    const auto found =
        std::find_if(offered.begin(), offered.end(),
                     [&](const ServedOutput& output) { return output.metadata.name == each.name; });
    // Repeats would let a small request ask for a large answer.
    if (found == offered.end() || wanted.size() > offered.size()) {
      throw InputError("an output is unknown or repeated. The model's metadata lists its outputs.");
    }
    if (each.in_shared_memory) {
      throw InputError("this server has no shared memory. Leave shared_memory_region out.");
    }
    if (each.classification.value_or(0) < 0) {
      throw InputError("classification must be a whole number of classes");
    }
    wanted.push_back({&*found, each.classification == 0 ? std::nullopt : each.classification});
  }
  for (std::size_t i = 0; requested.empty() && i < offered.size(); ++i) {
    wanted.push_back({&offered[i]});
  }
  return wanted;
}

Tensor InferenceService::tensor_for(const WantedOutput& wanted,
                                    const ForwardedAnswer& given) const {
  const ServedOutput& output = *wanted.output;
  const auto forwarded =
      std::find_if(given.outputs.begin(), given.outputs.end(),
                   [&](const Tensor& each) { return each.name == output.metadata.name; });
  if (forwarded == given.outputs.end() && output.content == ServedOutput::Content::kOther) {
    throw ServiceError(Code::kUpstreamWrong, "the upstream model server left an output out");
  }
  Tensor tensor = forwarded != given.outputs.end() ? *forwarded : output.tensor_for(given.answers);
  if (!wanted.classification) {
    return tensor;
  }
  return top_classes(tensor, std::ssize(given.answers), signature_.max_batch_size != 0,
                     *wanted.classification, signature_.class_names);
}

PictureResponse InferenceService::classify_picture(const Caller& caller, std::string_view file) {
  authenticate(caller);
  if (!is_png_or_jpeg(file)) {
    throw ServiceError(Code::kUnsupportedFormat,
                       "the body must be a PNG or JPEG file, as in: curl --data-binary @image.png");
  }
  try {
    Lease lease = lease_for(caller);
    const auto decode = [&](const ReserveBytes& reserve) {
      return std::vector{
          picture_for(model_.defended->input_shape(), file, options_.fitting, reserve)};
    };
    const auto work = [&] {
      return ForwardedAnswer{.answers = answer(caller, decoded(1, 0, lease, decode), lease)};
    };
    const Answer given = measured(caller, work).answers.front();
    return {given.label(), probabilities_of(given),
            options_.reveal_suspicion ? std::optional(given.suspicious) : std::nullopt};
  } catch (const std::exception& error) {
    throw error_for(error);
  }
}

std::size_t InferenceService::bytes_of(std::size_t count) const {
  const Classifier& model = *model_.defended;
  return count * (sizeof(float) * model.input_shape().size() + kBytesOfAScore * model.classes());
}

std::vector<Image> InferenceService::decoded(
    std::size_t count, std::size_t input_bytes, Lease& lease,
    const std::function<std::vector<Image>(const ReserveBytes&)>& decode) const {
  const std::size_t kept = input_bytes + bytes_of(count);
  const std::size_t answering = std::min<std::size_t>(count, images_at_once_) *
                                bytes_to_answer(model_.defended->input_shape(), memory_);
  std::vector<Image> images =
      decode([&](std::size_t bytes) { lease.resize(kept + std::max(bytes, answering)); });
  lease.resize(kept + answering);
  return images;
}

std::vector<Image> InferenceService::images_in(const Tensor& input, Lease& lease) const {
  return decoded(
      signature_.input->count_images(input), input.bytes.size(), lease,
      [&](const ReserveBytes& reserve) { return signature_.input->images_in(input, reserve); });
}

ForwardedAnswer InferenceService::answer(const Caller& caller, Tensor input, Lease& lease) {
  if (!model_.forward) {
    return {.answers = answer(caller, images_in(input, lease), lease)};
  }
  const std::size_t count = signature_.input->count_images(input);
  const std::size_t bytes =
      input.bytes.size() + count * kBytesOfAScore * model_.defended->classes();
  std::size_t outputs = 0;
  for (const ServedOutput& output : signature_.outputs) {
    outputs += count * output.values_per_image() * kBytesOfAForwardedValue;
  }
  lease.resize(bytes + outputs + model_.copies_to_forward * input.bytes.size());
  if (!shadow_) {
    return model_.forward(std::move(input));
  }
  ForwardedAnswer given = model_.forward(input);
  compare_with_defense(given.answers, lease, bytes,
                       [this, caller, sent = std::move(input)](Lease& own) {
                         return defend(caller, images_in(sent, own));
                       });
  return given;
}

std::vector<Answer> InferenceService::answer(const Caller& caller, std::vector<Image> images,
                                             Lease& lease) {
  if (!shadow_) {
    return defend(caller, images);
  }
  std::vector<Answer> answers = model_.bare->classify(images);
  const std::size_t bytes = bytes_of(images.size());
  compare_with_defense(
      answers, lease, bytes,
      [this, caller, sent = std::move(images)](Lease& /*own*/) { return defend(caller, sent); });
  return answers;
}

std::vector<Answer> InferenceService::defend(const Caller& caller,
                                             const std::vector<Image>& images) {
  std::vector<Answer> answers(images.size());
  if (images_at_once_ > 1 && images.size() > 1) {
    run_staggered(images.size(), images_at_once_, [&](std::size_t i) {
      const AlertLog::Request request(alerts_, caller, images);
      answers[i] = model_.defended->classify(images[i]);
    });
  } else {
    const AlertLog::Request request(alerts_, caller, images);
    answers = model_.defended->classify(images);
  }
  // A stored answer may lack its `level`, the offset from log-probabilities to logits.
  for (std::size_t i = 0; i < answers.size() && signature_.shows_logits(); ++i) {
    if (!answers[i].level && !answers[i].rejected()) {
      answers[i].level = model_.bare->classify(images[i]).level;
    }
  }
  return answers;
}

void InferenceService::compare_with_defense(std::vector<Answer>& answers, Lease& lease,
                                            std::size_t bytes, Shadow::Judge judge) {
  if (options_.reveal_suspicion) {
    shadow_->compare_now(answers, lease, judge);  // The reply needs the defense's answer.
  } else {
    shadow_->compare_later(answers, bytes, std::move(judge));
  }
}

ForwardedAnswer InferenceService::measured(const Caller& caller,
                                           const std::function<ForwardedAnswer()>& work) {
  using std::chrono::steady_clock;
  const steady_clock::time_point start = steady_clock::now();
  try {
    ForwardedAnswer given = work();
    const steady_clock::time_point end = steady_clock::now();
    std::vector<std::size_t> rejected;
    for (std::size_t i = 0; i < given.answers.size(); ++i) {
      if (given.answers[i].rejected()) {
        rejected.push_back(i);
      }
    }
    metrics_.count_inference(given.answers.size(), rejected.size(),
                             std::chrono::duration<double>(end - start).count());
    if (!rejected.empty()) {
      throw ServiceError(Code::kRejected, "the defense rejected the query", rejected);
    }
    const std::scoped_lock lock(statistics_mutex_);
    statistics_.images += given.answers.size();
    statistics_.last_inference =
        std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
    add_to(statistics_.success, end - caller.arrived);
    add_to(statistics_.queue, start - caller.arrived);
    add_to(statistics_.compute, end - start);
    return given;
  } catch (const std::exception&) {
    const std::scoped_lock lock(statistics_mutex_);
    add_to(statistics_.fail, steady_clock::now() - caller.arrived);
    throw;
  }
}

ServiceError InferenceService::error_for(const std::exception& error) const {
  if (const auto* typed = dynamic_cast<const ServiceError*>(&error)) {
    return *typed;
  }
  if (dynamic_cast<const InputError*>(&error) != nullptr) {
    return {Code::kInvalidRequest, error.what()};
  }
  if (const auto* upstream = dynamic_cast<const EndpointError*>(&error)) {
    return upstream_error(upstream->kind());
  }
  options_.log(fmt::format("error: {}", error.what()));
  return {Code::kModelFailed, "the model failed on this request"};
}

}  // namespace r2b2
