// Adds progress to a form that also works without it. The server's page supplies the result.
const find = (selector) => document.querySelector(selector);
const [form, input, button, bar] = ["form", "input", "button", "progress"].map(find);
const [alertBox, statusLine, expiry] = ["#alert", "#status", "time"].map(find);
const idleStatus = statusLine.textContent;
let sending = false;

expiry.textContent = new Date(expiry.dateTime).toLocaleString("en-GB", {
  day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit",
  timeZoneName: "short",
});

function setSending(value) {
  sending = value;
  bar.hidden = !value;
  button.setAttribute("aria-disabled", value); // a disabled button would lose the focus
  statusLine.textContent = value ? "Sending. Keep this page open." : idleStatus;
}

function showAlert(title, text) {
  const heading = document.createElement("strong");
  heading.textContent = title;
  alertBox.replaceChildren(heading, " ", text);
}

function showResult(request) {
  const notice = request.response?.querySelector(".notice");
  const refusal = request.response?.querySelector("#alert");
  const temporary = request.status === 429 || request.status >= 500;
  setSending(false);
  if (notice && !temporary) {
    document.title = request.response.title;
    find("main").replaceChildren(notice);
    find("h1").focus();
  } else if (refusal) {
    alertBox.replaceChildren(...refusal.childNodes);
  } else if (request.status === 413) { // from a proxy
    showAlert("The file is too large", "Choose a smaller one.");
  } else {
    showAlert("The file may not have arrived",
      "Check your connection and send it again. It will be stored only once.");
  }
}

input.addEventListener("click", (event) => sending && event.preventDefault());
input.addEventListener("change", () => alertBox.replaceChildren());
addEventListener("beforeunload", (event) => sending && event.preventDefault());
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (sending) return;
  if (input.files[0].size > Number(input.dataset.maxSize)) {
    showAlert("The file is too large", "Choose a smaller one.");
    return;
  }
  const request = new XMLHttpRequest(); // fetch reports no progress of an upload
  request.open("POST", form.action);
  request.responseType = "document";
  request.upload.onprogress = ({ loaded, total }) => { bar.value = loaded / total; };
  request.upload.onload = () => bar.removeAttribute("value"); // the server is storing it
  request.onloadend = () => showResult(request);
  alertBox.replaceChildren();
  bar.value = 0;
  setSending(true);
  request.send(new FormData(form));
});
