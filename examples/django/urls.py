from pathlib import Path

from django import forms
from django.contrib import messages
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path

NEWS = Path("content/news.txt")


class CommentForm(forms.Form):
    text = forms.CharField(max_length=200)


def news(request: HttpRequest) -> HttpResponse:
    return render(request, "page.html", {"lines": NEWS.read_text("utf-8").splitlines()})


def comment(request: HttpRequest) -> HttpResponse:
    form = CommentForm(request.POST or None)
    if not form.is_valid():
        return render(request, "page.html", {"form": form})
    with NEWS.open("a", encoding="utf-8") as file:
        print(form.cleaned_data["text"], file=file)
    messages.success(request, "Thank you.")
    return redirect("/")


urlpatterns = [
    path("", news),
    path("comment", comment),
    path("login", LoginView.as_view(template_name="page.html")),
]
