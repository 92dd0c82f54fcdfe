#include "models/runtimes/remote/remote_model.hpp"

#include <fmt/core.h>

#include "data/image/image_file.hpp"
#include "models/adapter/tensor_model.hpp"
#include "models/runtimes/remote/endpoint.hpp"

namespace r2b2 {
namespace {

ElementType element_type_of(const std::string& datatype) {
  const Datatype* type = Datatype::find(datatype);
  if (type == nullptr || type->kind == Datatype::Kind::kBool ||
      type->kind == Datatype::Kind::kBytes) {
    return ElementType::kOther;
  }
  if (type->is_real()) {
    return ElementType::kFloat;
  }
  if (type->width > 1) {
    return ElementType::kInteger;
  }
  return type->kind == Datatype::Kind::kSigned ? ElementType::kInt8 : ElementType::kUint8;
}

DeclaredTensor declared_tensor(const TensorMetadata& tensor) {
  return {tensor.name, element_type_of(tensor.datatype),
          tensor.shape.empty() ? std::nullopt : std::optional(tensor.shape)};
}

DeclaredTensor declared_input(const TensorMetadata& input) {
  return input.datatype == "BYTES" ? DeclaredTensor{input.name, ElementType::kPicture}
                                   : declared_tensor(input);
}

/// Whether an input of type BYTES takes more than one picture in a request.
bool takes_several_pictures(const TensorMetadata& input) {
  return input.shape.empty() || input.shape.front() < 0;
}

/// Each image of the array as a PNG, which loses nothing.
Tensor pictures_for(const TensorMetadata& input, const Array& array) {
  const auto size = [&](int axis) { return static_cast<int>(array.sizes.at(axis)); };
  Tensor tensor{input.name, input.datatype,
                std::vector<std::int64_t>(std::max<std::size_t>(input.shape.size(), 1), 1)};
  tensor.shape.front() = size(0);
  Image image({size(1), size(2), size(3)});
  for (auto first = array.values.begin(); first != array.values.end();
       first += image.shape.size()) {
    std::transform(first, first + image.shape.size(), image.pixels.begin(),
                   [](float value) { return value / 255; });
    tensor.append_text(encode_png(image));
  }
  return tensor;
}

Tensor tensor_for(const TensorMetadata& input, const Array& array) {
  if (input.datatype == "BYTES") {
    return pictures_for(input, array);
  }
  Tensor tensor{input.name, input.datatype, {array.sizes.begin(), array.sizes.end()}};
  tensor.append<float>(array.values);
  return tensor;
}

std::vector<ReturnedTensor> returned_in(const EndpointAnswer& answer) {
  if (answer.outputs.empty()) {
    throw EndpointError(EndpointError::Kind::kWrong, "the endpoint's answer has no outputs");
  }
  std::vector<ReturnedTensor> returned;
  for (const Tensor& tensor : answer.outputs) {
    ReturnedTensor& output =
        returned.emplace_back(ReturnedTensor{tensor.name, element_type_of(tensor.datatype)});
    if (output.type != ElementType::kOther) {
      output.array = {{tensor.shape.begin(), tensor.shape.end()}, tensor.values()};
    }
  }
  return returned;
}

/// The declared inputs, or the one that the options describe.
std::vector<TensorMetadata> inputs_of(const EndpointFacts& facts, const RemoteOptions& options) {
  std::string datatype = options.input_type;
  std::transform(datatype.begin(), datatype.end(), datatype.begin(),
                 [](unsigned char c) { return std::toupper(c); });
  if (facts.inputs.empty()) {
    return {{options.input_name.empty() ? "input" : options.input_name,
             std::string(Datatype::named(datatype.empty() ? "FP32" : datatype).name)}};
  }
  const TensorMetadata& input = facts.inputs.front();
  if ((!options.input_name.empty() && options.input_name != input.name) ||
      (!datatype.empty() && datatype != input.datatype)) {
    throw InputError(fmt::format(
        "the endpoint declares its input as '{}' of {}. Leave --input-name and --input-type out.",
        printable(input.name), printable(input.datatype)));
  }
  return facts.inputs;
}

}  // namespace

RemoteModel::RemoteModel(const ProbedModel& adapted, std::shared_ptr<Endpoint> endpoint,
                         std::shared_ptr<Route> route)
    : Classifier(adapted.classifier->input_shape(), adapted.classifier->classes()),
      adapted_(adapted.classifier),
      conventions_(adapted.conventions),
      endpoint_(std::move(endpoint)),
      route_(std::move(route)) {}

std::vector<Answer> RemoteModel::answer(std::span<const Image> images) {
  std::vector<Answer> answers;
  while (!images.empty()) {
    const std::size_t count = std::min(images.size(), route_->images_per_request);
    for (Answer& each : adapted_->classify(images.first(count))) {
      answers.push_back(std::move(each));
    }
    images = images.subspan(count);
  }
  return answers;
}

void describe(Settings& settings, RemoteOptions& options) {
  settings
      .add("timeout", options.timeout, "For a URL as --model: seconds for one request",
           {0.001, 1e5})
      .incidental();
  settings.add("rate", options.rate, "For a URL: the most requests a second", {0.001, 1e9})
      .incidental();
  settings
      .add("retries", options.retries,
           "For a URL: further tries after 429, 502 to 504, or no answer", {0, 100})
      .incidental();
  settings
      .add("token", options.token,
           "For a URL: a bearer token (default: $R2B2_TOKEN). It is never saved.")
      .incidental();
  describe_endpoint(settings, options);
}

void describe_endpoint(Settings& settings, RemoteOptions& options) {
  settings
      .add("ca-file", options.ca_file,
           "For an https URL: the authorities to trust, as PEM (default: $SSL_CERT_FILE, else the "
           "system's)")
      .incidental();
  settings.add("input-name", options.input_name,
               "For a URL whose metadata lists no input: its name (default: input)");
  settings.add("input-type", options.input_type,
               "The same: FP32 (default), FP16, FP64, UINT8, or BYTES for a picture");
}

ProbedModel connect_to_model(const std::string& url, const ModelOptions& conventions,
                             const ModelHints& hints, const RemoteOptions& options,
                             const Monitor& monitor) {
  const auto endpoint = std::make_shared<Endpoint>(url, options, monitor);
  const EndpointFacts& facts = endpoint->facts();
  const std::vector<TensorMetadata> inputs = inputs_of(facts, options);
  const TensorMetadata& input = inputs.front();
  const bool is_open = input.datatype == "BYTES" || input.shape.empty() ||
                       std::count(input.shape.begin() + 1, input.shape.end(), -1) > 0;
  if (is_open && !conventions.input_shape && hints.shapes.empty()) {
    throw InputError(fmt::format(
        "{} doesn't state the size of its images. Give it, as in --input-shape 3x224x224.",
        printable(url)));
  }

  const auto route = std::make_shared<RemoteModel::Route>(RemoteModel::Route{
      [endpoint](EndpointQuery query) { return endpoint->infer(std::move(query)); }});
  // RemoteModel decides how many images go at once.
  constexpr int kAnyBatch = std::numeric_limits<int>::max();
  TensorModel model{.name = printable(url),
                    .values_per_pass =
                        input.datatype != "BYTES" || takes_several_pictures(input) ? kAnyBatch : 0};
  std::transform(inputs.begin(), inputs.end(), std::back_inserter(model.inputs), declared_input);
  std::transform(facts.outputs.begin(), facts.outputs.end(), std::back_inserter(model.outputs),
                 declared_tensor);
  // A model that declares no outputs may not know them by name.
  model.run = [route, input, by_name = !facts.outputs.empty()](const Array& array,
                                                               const std::string& output) {
    try {
      return returned_in(route->send({tensor_for(input, array), by_name ? output : ""}));
    } catch (const EndpointError& error) {
      if (error.kind() != EndpointError::Kind::kRejected) {
        throw;
      }
      return std::vector<ReturnedTensor>();
    }
  };
  ProbedModel probed;
  try {
    probed = open_tensor_model(std::move(model), conventions, hints);
  } catch (const InputError& error) {
    throw InputError(
        error.what() +
        std::string(facts.inputs.empty()
                        ? " Its metadata lists no input, which --input-name, --input-type, "
                          "--input-shape and --layout describe."
                        : ""));
  }
  probed.classifier = std::make_shared<RemoteModel>(probed, endpoint, route);
  // A stored run records only the conventions that the user gave, and resumes only if they match.
  probed.conventions = conventions;
  probed.shape_is_guessed = false;
  probed.checksum = url;
  probed.opaque = true;
  return probed;
}

}  // namespace r2b2
